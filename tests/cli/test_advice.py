import json

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import Link, RandomChannel

from ..support import noise, run


def planned(tmp_path, *arguments):
    done = run("plan", *arguments)
    assert done.returncode == 0, done.stderr
    (tmp_path / "plan.yaml").write_bytes(done.stdout)
    return sdsc.Config.from_yaml(tmp_path / "plan.yaml"), done.stdout.decode()


def test_plan_prints_a_configuration_that_loads(tmp_path):
    config, text = planned(tmp_path, "--unit", "bit", "--rate", "1e-5", "--baud", 9600, "--max-delay", 5)
    assert config.mode == "bit" and config.block_size * (config.group + config.parity) <= 5 * 1200
    assert all(f"# predicted {what}: " in text for what in ("overhead", "loss", "delay"))


def test_a_plan_from_a_capture_carries_data_over_that_link(tmp_path):
    link, data = Link("byte", 5e-5, 5e-5, 5e-5, 1e-6, 2000), noise(8 << 20)
    (tmp_path / "capture").write_bytes(RandomChannel(link, 1).transmit(sdsc.encode(data)))
    config, _ = planned(tmp_path, "--capture", tmp_path / "capture")
    assert sdsc.decode(RandomChannel(link, 2).transmit(sdsc.encode(data, config))) == data


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["plan", "--rate", "0.05"], 1, "no configuration will do"),
        (["plan", "--rate", "1"], 1, "no configuration will do"),
        (["plan", "--rate", "0", "--max-packet", "20"], 1, "a packet holds 20"),
        (["plan", "--rate", "0", "--message-size", "0"], 2, "positive"),
        (["plan"], 2, "describe the link"),
        (["plan", "--capture", __file__], 1, "not an sdsc stream"),
        (["simulate", "--plot", "picture.doc"], 2, "png"),
        (["simulate", "--size", "0"], 2, "positive"),
        (["bounds", "-n", "4", "-s", "2"], 2, "n must be an int from 5"),
        (["bounds", "-n", "99999999"], 2, "n must be"),
    ],
)
def test_refusals(arguments, status, message):
    done = run(*arguments)
    assert done.returncode == status and message in done.stderr


def test_simulate_is_seeded_and_plots(tmp_path):
    arguments = ["simulate", "--rates", "0,3e-4", "--size", "200KiB", "--seed", 5]
    first, again = run(*arguments, "--json", "--plot", tmp_path / "plot.png"), run(*arguments, "--json")
    clean, noisy = json.loads(first.stdout)["results"]
    assert first.stdout == again.stdout and (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert clean["delivered"] == 1 and 0.7 < noisy["low"] < noisy["delivered"] < noisy["high"] < 1
    assert f"{noisy['delivered']:.3%}" in run(*arguments).stdout.decode()


def test_bounds_sets_the_three_redundancies_side_by_side():
    rows = json.loads(run("bounds", "--json").stdout)
    assert all(row["least"] < row["construction"] < row["frame"] for row in rows)
    assert "66.280" in run("bounds", "-n", 8, "--q", 3).stdout.decode()


def test_a_capture_of_compact_frames_is_planned_for(tmp_path):
    capture = tmp_path / "capture"
    capture.write_bytes(run("damage", "--rate", "1e-3", input=sdsc.encode(noise(20_000), "messages")).stdout)
    config, text = planned(tmp_path, "--capture", capture, "--unit", "byte")
    assert config.mode == "byte" and "only with --message-size or --max-packet" in text
    config, text = planned(tmp_path, "--capture", capture, "--message-size", 12, "--max-packet", 58)
    assert config.mode == "compact" and config.block_size <= 58 and "bytes for each message" in text


@pytest.mark.parametrize(("preset", "overhead"), [("messages", 17 / 10), ("duplex", (35 + 53 / 8) / 10)])
def test_simulate_takes_messages_and_every_preset(preset, overhead):
    done = run("simulate", "--config", preset, "--message-size", 10, "--rates", 0, "--size", 8000, "--json")
    (row,) = json.loads(done.stdout)["results"]
    assert row["delivered"] == 1 and row["overhead"] == pytest.approx(overhead, rel=0.01)
    assert ("first sending only" in done.stderr) == (preset == "duplex")
