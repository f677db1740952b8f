"""A loss shows in the status even if the output's reader leaves, and tar can extract what lies behind a hole."""

import io
import os
import re
import shlex
import signal
import subprocess
import tarfile

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames

from ..support import ROOT, SDSC, noise, run

DATA = noise(1_000_000)
WIRE = sdsc.encode(DATA)


def with_hole(wire, at):
    return wire[:at] + bytes(3000) + wire[at + 3000 :]


def run_with_no_reader(*words):
    source, sink = os.pipe()
    os.close(source)
    with open(sink, "wb") as closed:
        return run(*words, stdout=closed, env={"PYTHONUNBUFFERED": ""})  # so that inspect reads before it writes


@pytest.mark.parametrize(
    "words",
    [
        ["decode", "--on-loss", "zero"],
        ["decode", "--on-loss", "skip", "-q"],
        ["decode"],  # which has found the gap, but not yet raised it
        ["-dc", "--on-loss", "zero"],
        ["inspect"],
        ["inspect", "--json"],
    ],
    ids=" ".join,
)
def test_a_loss_outranks_a_closed_output(folder, words):
    (folder / "damaged.sdsc").write_bytes(with_hole(WIRE, 20_000))
    done = run_with_no_reader(*words, "damaged.sdsc")
    assert done.returncode == 1 and "data is lost" in done.stderr


def test_so_does_a_loss_in_an_earlier_file(folder):
    (folder / "damaged.sdsc").write_bytes(WIRE[:500])
    (folder / "whole.sdsc").write_bytes(WIRE)
    assert run_with_no_reader("-dc", "damaged.sdsc", "whole.sdsc").returncode == 1


@pytest.mark.parametrize("wire", [WIRE[:500] + WIRE[501:], with_hole(WIRE, 900_000)], ids=["repaired", "not reached"])
def test_with_no_loss_found_it_dies_of_sigpipe(folder, wire):
    (folder / "file.sdsc").write_bytes(wire)
    done = run_with_no_reader("decode", "--on-loss", "zero", "file.sdsc")
    assert (done.returncode, done.stderr) == (-signal.SIGPIPE, "")


FILES = {f"f{number:02}": noise(9000, number) for number in range(40)}
MEMBER = 512 + 9216  # a header, and the data in whole blocks
CONFIG = sdsc.Config(block_size=64)  # with small frames, a hole can lie within one header


@pytest.fixture
def shell(folder):
    """Runs a script beside an archive of FILES, from which the frames at these ranges of the tar are missing."""

    def shell(script, holes):
        with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w", format=tarfile.GNU_FORMAT) as tar:
            for name, data in FILES.items():
                (member := tarfile.TarInfo(name)).size = len(data)
                tar.addfile(member, io.BytesIO(data))
        frames = enumerate(split_frames(sdsc.encode(archive.getvalue(), CONFIG)))
        left = [frame for number, frame in frames if not any(number * CONFIG.payload_size in each for each in holes)]
        (folder / "photos.tar.sdsc").write_bytes(b"".join(left))
        (folder / "restored").mkdir()
        (folder / "sdsc").write_text(f'#!/bin/sh\nexec {shlex.join(SDSC)} "$@"\n')
        (folder / "sdsc").chmod(0o755)
        env = {**os.environ, "PATH": f"{folder}:{os.environ['PATH']}"}
        return subprocess.run(["sh", "-c", script], env=env, capture_output=True, text=True)

    return shell


def test_tar_fails_when_it_stops_at_a_hole(shell):
    done = shell("tar -I 'sdsc --on-loss zero' -xf photos.tar.sdsc -C restored", [range(MEMBER + 900, 4 * MEMBER)])
    assert done.returncode and "data is lost" in done.stderr and len(os.listdir("restored")) == 2


def test_the_manuals_recipe_recovers_all_other_files_and_names_the_wrong_ones(folder, shell):
    page = (ROOT / "docs" / "integrations.md").read_text("utf-8")
    recipe = re.search(r"# Extract all that is left.*?(?=```)", page, re.S)[0]
    holes = [
        range(2 * MEMBER + 2000, 2 * MEMBER + 4000),  # within a member's data
        range(5 * MEMBER + 2000, 8 * MEMBER + 3000),  # from data to data
        range(12 * MEMBER + 100, 12 * MEMBER + 200),  # within a header
        range(16 * MEMBER + 100, 18 * MEMBER + 100),  # from header to header
        range(22 * MEMBER + 5000, 24 * MEMBER - 100),  # up to just before a header
        range(39 * MEMBER + 5000, 40 * MEMBER + 2000),  # into the archive's end
    ]
    done = shell(recipe, holes)
    found = {path.name: path.read_bytes() for path in (folder / "restored").iterdir()}
    wrong = {name for name, data in found.items() if data != FILES[name]}
    assert wrong == {"f02", "f05", "f22", "f39"}
    assert set(FILES) - set(found) == {"f06", "f07", "f08", "f12", "f16", "f17", "f18", "f23"}
    assert set(re.findall(r"(?m)^block \d+: (.*)", done.stdout)) == wrong | {"f11", "f15"}
    assert "Child returned status 1" in done.stdout
