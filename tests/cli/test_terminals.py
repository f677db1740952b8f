"""A pseudo-terminal stands for a serial port, or for the user's own terminal."""

import fcntl
import os
import pty
import signal
import subprocess
import termios
from contextlib import contextmanager

import pytest

import sdsc_stream as sdsc
from sdsc_stream import filesync
from sdsc_stream.drivers import descriptors

from ..links import wait_until
from ..support import SDSC, data_in, noise

DATA = noise(3000)

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def line():
    """The far end, and the device. Every test must leave the device's settings as they were."""
    far, device = pty.openpty()
    before = termios.tcgetattr(device)
    yield far, device
    assert termios.tcgetattr(device) == before
    os.close(far)
    os.close(device)


@contextmanager
def running(*words, **streams):
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    with subprocess.Popen([*SDSC, *words], bufsize=0, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def is_raw(device):
    return not termios.tcgetattr(device)[3] & termios.ICANON


def wait_until_raw(device):
    wait_until(lambda: is_raw(device))


def receive(descriptor, decoded):
    decoder, data = sdsc.Decoder(), b""
    while len(data) < len(DATA):
        piece = descriptors.read(descriptor, 20)
        assert piece
        data += data_in(decoder.feed(piece)) if decoded else piece
    return data


@pytest.mark.parametrize("by_name", [True, False])
def test_writing_to_a_port(line, by_name):
    far, device = line
    process = running("encode", "-o", os.ttyname(device)) if by_name else running("encode", stdout=device)
    with process as encoder:
        encoder.stdin.write(DATA)
        encoder.stdin.close()
        assert receive(far, decoded=True) == DATA and encoder.wait(30) == 0


@pytest.mark.parametrize(("by_name", "number"), [(True, signal.SIGTERM), (False, signal.SIGINT)])
def test_reading_from_a_port_until_a_signal(line, by_name, number):
    far, device = line
    with running("decode", os.ttyname(device)) if by_name else running("-d", stdin=device) as decoder:
        wait_until_raw(device)
        os.write(far, sdsc.encode(DATA))
        assert receive(decoder.stdout.fileno(), decoded=False) == DATA
        decoder.send_signal(number)
        assert decoder.wait(30) == -number
        assert (b"a terminal device" in decoder.stderr.read()) != by_name


def test_a_signature_goes_through_a_port_unchanged(line, folder):
    far, device = line
    filesync.sign("data", "signature", 64)
    expected, received = (folder / "signature").read_bytes(), b""
    assert b"\n" in expected
    with running("sign", "data", "--block-size", "64", "-o", os.ttyname(device)) as signer:
        while len(received) < len(expected):
            received += descriptors.read(far, 30)
        assert received == expected and signer.wait(30) == 0


def test_a_signal_ends_a_write_to_a_stalled_port(line, folder):
    (folder / "large").write_bytes(bytes(1 << 20))
    with running("encode", "large", "--parity", "2", "-o", os.ttyname(line[1])) as encoder:
        assert descriptors.is_ready(line[0], 30)
        encoder.terminate()
        assert encoder.wait(30) == -signal.SIGTERM


def test_serving_on_a_port(line):
    far, device = line
    with running("serve", "--", "cat", stdin=device, stdout=device) as server:
        wait_until_raw(device)
        os.write(far, sdsc.encode(DATA))
        assert receive(far, decoded=True) == DATA and server.wait(30) == 0


@pytest.mark.parametrize(("flags", "kept"), [([], False), (["--escape", "xonxoff"], True)])
def test_flow_control_stays_on_only_if_its_bytes_are_escaped(line, flags, kept):
    _, device = line
    with running("encode", *flags, stdout=device) as encoder:
        wait_until_raw(device)
        assert bool(termios.tcgetattr(device)[0] & termios.IXON) == kept
        encoder.stdin.close()
        assert encoder.wait(30) == 0


def as_the_users(device):
    """Options that make the device the controlling terminal, with messages going elsewhere."""
    return {"stdin": device, "start_new_session": True, "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)}


def test_decoding_does_not_wait_on_the_users_terminal(line):
    with running("-d", **as_the_users(line[1])) as decoder:
        assert decoder.wait(30) == 2 and b"give a FILE" in decoder.stderr.read()


@pytest.mark.parametrize("words", [["encode"], ["encode", "/dev/tty"]])
def test_the_users_terminal_is_never_made_raw(line, words):
    far, device = line
    with running(*words, **as_the_users(device)) as encoder:
        os.write(far, b"typed\n")
        wire = descriptors.read(encoder.stdout.fileno(), 30)
        assert not is_raw(device)
        os.write(far, b"\x04")  # Ctrl-D
        assert sdsc.decode(wire + encoder.stdout.read()) == b"typed\n"


def test_at_a_terminal_a_single_file_is_decoded_to_a_file(line, folder):
    (folder / "notes.sdsc").write_bytes(sdsc.encode(DATA))
    with running("-d", "notes.sdsc", stdout=line[1], stderr=line[1]) as decoder:
        assert decoder.wait(30) == 0 and (folder / "notes").read_bytes() == DATA
