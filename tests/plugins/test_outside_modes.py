"""Modes from other distributions, each found through its entry point in a fresh process."""

import subprocess
import sys

import pytest

import sdsc_stream as sdsc
from sdsc_stream.modes import Mode, Run, seal, sealed_length, unseal
from sdsc_stream.modes.registry import all_modes

from ..support import ROOT, events_of, gaps_in, noise, run

FAULTY = """
from sdsc_checksum_mode import ChecksumMode

class Crashing(ChecksumMode):
    name, tags = "crashing", (1,)
    def find(self, wire, start, stop):
        return [start + 8]
    def read(self, wire, start, stop):
        raise RuntimeError("oops")

class Thief(ChecksumMode):
    name, tags = "thief", (0xB59CE286,)
"""


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """The example as its pyproject.toml declares it, and three faulty plugins beside it."""
    site, example = tmp_path_factory.mktemp("site"), ROOT / "plugins" / "example_mode"
    declared = (example / "pyproject.toml").read_text().partition('"sdsc_stream.modes"]\n')[2].splitlines()[0]
    entries = [declared.replace('"', ""), "absent = nowhere:Mode", "crashing = faulty:Crashing", "thief = faulty:Thief"]
    (site / "faulty.py").write_text(FAULTY)
    (site / "modes-1.dist-info").mkdir()
    (site / "modes-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: modes\nVersion: 1\n")
    (site / "modes-1.dist-info" / "entry_points.txt").write_text("\n".join(["[sdsc_stream.modes]", *entries]))
    return {"PYTHONPATH": f"{site}:{example}"}


def test_the_example_works_from_yaml_and_needs_no_configuration_to_read(env, tmp_path):
    (tmp_path / "link.yaml").write_text("mode: Checksum\nparity: 1\n")
    wire = run("encode", "--config", tmp_path / "link.yaml", input=noise(5000), env=env).stdout
    done = run("decode", input=wire[:1500] + wire[1501:] + sdsc.encode(b"!"), env=env)
    assert done.stdout == noise(5000) + b"!" and "0 repaired, 1 rebuilt" in done.stderr


def test_a_file_in_the_examples_mode_can_be_repaired_and_salvaged(env, tmp_path):
    wire = run("encode", "--mode", "checksum", "--parity", 1, input=noise(5000), env=env).stdout
    (path := tmp_path / "file.sdsc").write_bytes(wire[:1500] + wire[1501:])
    assert run("salvage", path, "-o", tmp_path / "out", env=env).returncode == 0
    assert (tmp_path / "out").read_bytes() == noise(5000)
    assert run("repair", path, env=env).returncode == 0 and path.read_bytes() == wire


def test_the_example_conforms_and_works_in_the_adapters(env):
    code = """
import socket, sdsc_stream as sdsc
from sdsc_stream.lab.conformance import CHECKS
for check in CHECKS:
    check("checksum")
left, right = (sdsc.wrap_socket(each, sdsc.Config("checksum")) for each in socket.socketpair())
left.sendall(b"over a socket")
print(right.recv(100).decode())
"""
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout == "over a socket\n", done.stderr


def test_broken_plugins_do_not_break_the_rest(env):
    done = run("decode", input=noise(3000) + sdsc.encode(b"data"), env=env)
    assert done.returncode == 0 and done.stdout == b"data" and done.stderr.count("'crashing' failed") == 1
    for name, fault in (("absent", "No module named 'nowhere'"), ("thief", "belongs to mode 'byte'")):
        done = run("encode", "--mode", name, env=env)
        assert done.returncode == 2 and fault in done.stderr


class Roomy(Mode):
    """Its frames have so much padding that they are longer than any built-in one."""

    name, tags, size = "roomy", (0x9DC4AAE8,), 100_000

    def capacity(self, block_size):
        return 1000

    def pack_frame(self, address, payload, block_size):
        return (self.tags[0].to_bytes(4, "big") + seal(address, payload)).ljust(self.size, b"\0")

    def read(self, wire, start, stop):
        frame, end = wire[start // 8 :][: self.size], start + 8 * self.size
        if not frame.startswith(self.tags[0].to_bytes(4, "big")):
            return None
        if end > stop:
            return end
        opened = unseal(frame[4:][: sealed_length(frame[4:])])
        return opened and Run(*opened, frames=1, end=end)


def test_very_long_frames_are_still_read_after_damage(monkeypatch):
    monkeypatch.setitem(all_modes(), "roomy", Roomy())
    wire = bytearray(sdsc.encode(noise(5000), sdsc.Config("roomy")))
    wire[Roomy.size + 100] ^= 1
    assert gaps_in(events_of(bytes(wire))) == [sdsc.Gap(1000, 1000)]
