import json

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.line.packing import to_packing

from ..support import IS_LONG_RUN, noise
from .in_process import call


def planned(tmp_path, *arguments):
    done = call("plan", *arguments)
    assert done.returncode == 0, done.stderr
    (tmp_path / "plan.yaml").write_bytes(done.stdout)
    return sdsc.Config.from_yaml(tmp_path / "plan.yaml"), done.stdout.decode()


def test_plan_prints_a_configuration_that_loads(tmp_path):
    config, text = planned(tmp_path, "--unit", "bit", "--rate", "1e-5", "--baud", 9600, "--max-delay", 5)
    assert config.mode == "bit" and config.block_size * (config.group + config.parity) <= 5 * 1200
    assert all(f"# predicted {what}: " in text for what in ("overhead", "loss", "delay"))


def test_a_plan_from_a_capture_carries_data_over_that_link(tmp_path):
    link, data = Link("byte", 5e-5, 5e-5, 5e-5, 1e-6, 2000), noise(8 << 20 if IS_LONG_RUN else 3 << 20)
    (tmp_path / "capture").write_bytes(RandomChannel(link, 1).transmit(sdsc.encode(data)))
    config, _ = planned(tmp_path, "--capture", tmp_path / "capture")
    assert sdsc.decode(RandomChannel(link, 2).transmit(sdsc.encode(data, config))) == data


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["plan", "--rate", "0.05", "--max-packet", "128"], 1, "no configuration will do"),
        (["plan", "--rate", "1", "--max-packet", "128"], 1, "no configuration will do"),
        (["plan", "--rate", "0", "--max-packet", "20"], 1, "a packet holds 20"),
        (["plan", "--rate", "0", "--message-size", "0"], 2, "positive"),
        (["plan", "--rate", "1/"], 2, "expected a rate"),
        (["plan", "--rate", "1/10.000"], 2, "expected a rate"),
        (["plan", "--rate", "0", "--baud", "9.600"], 2, "expected a speed"),
        (["simulate", "--size", "100.000"], 2, "expected a whole number"),
        (["ecode"], 2, "the commands are"),  # as near to decode as to encode
        (["plan"], 2, "describe the link"),
        (["plan", "--capture", __file__], 1, "not an sdsc stream"),
        (["simulate", "--plot", "picture.doc"], 2, "png"),
        (["simulate", "--size", "0"], 2, "positive"),
        (["bounds", "-n", "4", "-s", "2"], 2, "n must be an int from 5"),
        (["bounds", "-n", "99999999"], 2, "n must be"),
    ],
)
def test_refusals(arguments, status, message):
    done = call(*arguments)
    assert done.returncode == status and message in done.stderr


def test_simulate_is_seeded_and_plots(tmp_path):
    arguments = ["simulate", "--rates", "0,3e-4", "--size", "200KiB", "--seed", 5]
    first, again = call(*arguments, "--json", "--plot", tmp_path / "plot.png"), call(*arguments, "--json")
    clean, noisy = json.loads(first.stdout)["results"]
    assert first.stdout == again.stdout and (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert clean["delivered"] == 1 and 0.7 < noisy["low"] < noisy["delivered"] < noisy["high"] < 1
    assert f"{noisy['delivered']:.3%}" in call(*arguments).stdout.decode()


def test_bounds_sets_the_three_redundancies_side_by_side():
    rows = json.loads(call("bounds", "--json").stdout)
    assert all(row["least"] < row["construction"] < row["frame"] for row in rows)
    assert "66.280" in call("bounds", "-n", 8, "--q", 3).stdout.decode()


def test_a_capture_of_compact_frames_is_planned_for(tmp_path):
    capture = tmp_path / "capture"
    capture.write_bytes(call("damage", "--rate", "1e-3", input=sdsc.encode(noise(20_000), "messages")).stdout)
    config, text = planned(tmp_path, "--capture", capture, "--unit", "byte")
    assert config.mode == "byte" and "only with --message-size or --max-packet" in text
    config, text = planned(tmp_path, "--capture", capture, "--message-size", 12, "--max-packet", 58)
    assert config.mode == "compact" and config.block_size <= 58 and "bytes for each message" in text


@pytest.mark.parametrize(("preset", "overhead"), [("messages", 17 / 10), ("duplex", (35 + 53 / 8) / 10)])
def test_simulate_takes_messages_and_every_preset(preset, overhead):
    done = call("simulate", "--config", preset, "--message-size", 10, "--rates", 0, "--size", 8000, "--json")
    (row,) = json.loads(done.stdout)["results"]
    assert row["delivered"] == 1 and row["overhead"] == pytest.approx(overhead, rel=0.01)
    assert ("first sending only" in done.stderr) == (preset == "duplex")


@pytest.mark.parametrize(
    ("wire", "cure"),
    [
        (sdsc.encode(noise(20_000), sdsc.Config(escape="xonxoff")), ["--escape", "17,19"]),
        (to_packing(sdsc.encode(noise(20_000)), "lsb"), ["--bits", "lsb"]),
    ],
    ids=["escape", "packing"],
)
def test_no_plan_is_made_from_a_capture_that_is_misread(tmp_path, wire, cure):
    (tmp_path / "capture").write_bytes(wire)
    done = call("plan", "--capture", tmp_path / "capture")
    assert (done.returncode, done.stdout) == (1, b"") and f"pass {' '.join(cure)}" in done.stderr
    config, text = planned(tmp_path, "--capture", tmp_path / "capture", *cure)
    assert config.escape == ((17, 19) if "--escape" in cure else ()) and "cause" not in text


def test_a_plan_names_a_cause_that_has_a_cure(tmp_path):
    (tmp_path / "capture").write_bytes(sdsc.encode(noise(20_000)).translate(None, b"\x11\x13"))
    assert "--escape xonxoff" in planned(tmp_path, "--capture", tmp_path / "capture")[1]


@pytest.mark.parametrize(("baud", "delay"), [("9600", "0.5"), ("9k6", "500 ms"), ("9.6k", "0.5 seconds")])
def test_speeds_and_times_as_people_write_them(tmp_path, baud, delay):
    config, text = planned(tmp_path, "--rate", 0, "--baud", baud, "--max-delay", delay)
    assert config.block_size == 448 and "0.467 s for a frame" in text
