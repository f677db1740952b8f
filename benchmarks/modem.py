"""A real modem: Debian's minimodem at 1200 baud, with seeded white noise added to its sound.

A MiB is more than two hours of sound, so the sound is made a piece at a time and piped to minimodem's receiver.
Its transmitter is slow, because it writes each bit to a file on its own. So we make the same sound from a table,
and each run first checks that table against the transmitter.

A byte is a start bit (0), its eight bits from the lowest, and a stop bit (1). A 1 is a tone of 1200 Hz and a 0 one
of 2200 Hz, with no jump in phase between bits. A 1 lasts a whole cycle and a 0 eleven sixths, so every bit starts
at one of six phases.
"""

import math
import shutil
import struct
import subprocess
import wave
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from .peers import pieces
from .report import require

_BAUD = 1200
_SAMPLE_RATE = 24000
_VOLUME = 0.2  # of full scale, which leaves room for the noise
_FULL_SCALE = 32767
_PEAK = _VOLUME * _FULL_SCALE
_BIT_SAMPLES = _SAMPLE_RATE // _BAUD
_PHASES = 6
_SIXTHS = np.array([11, 6])  # of a cycle, in a 0 and in a 1
_IDLE = np.ones(2, np.intp)  # the bits before and after a transmission
_TOLERANCE = 0.01 * _PEAK  # minimodem rounds its phase, and takes its sines from a table
_PIECE = 512  # bytes of wire, whose sound fits in the processor's cache
# Sun's audio format allows a stream of unknown length: the header's size, "unknown", 16-bit samples, one channel.
_AU_HEADER = struct.pack(">4s5I", b".snd", 24, 0xFFFFFFFF, 3, _SAMPLE_RATE, 1)


def transmit(wire: bytes, snr: float, seed: int = 0) -> bytes:
    """What the receiver delivers when the signal's power is `snr` decibels above that of the noise."""
    require(shutil.which("minimodem") is not None, "this needs Debian's minimodem")
    with TemporaryDirectory() as folder:
        _check_sound(Path(folder, "sent.wav"))
        received = Path(folder, "received")
        command = ["minimodem", "--rx", "-q", "-c", "1.0", "-f", "-", str(_BAUD)]
        with received.open("wb") as output, subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output) as receiver:
            assert receiver.stdin
            receiver.stdin.write(_AU_HEADER)
            receiver.stdin.writelines(_noisy_sound(wire, snr, seed))
        require(receiver.returncode == 0, "minimodem's receiver failed")
        return received.read_bytes()


def _bits(wire: bytes) -> Iterator[NDArray[np.intp]]:
    yield _IDLE
    for piece in pieces(wire, _PIECE):
        data_bits = np.unpackbits(np.frombuffer(piece, np.uint8), bitorder="little").reshape(-1, 8)
        yield np.pad(data_bits, ((0, 0), (1, 1)), constant_values=(0, 1)).ravel().astype(np.intp)
    yield _IDLE


def _sound(wire: bytes) -> Iterator[NDArray[np.float32]]:
    starts, time = np.arange(_PHASES)[:, None], np.arange(_BIT_SAMPLES) / _BIT_SAMPLES
    cycles = (starts + _SIXTHS[:, None, None] * time) / _PHASES
    tones = (_PEAK * np.sin(2 * np.pi * cycles)).astype(np.float32)  # by the bit, and the phase at its start
    phase = 0
    for bits in _bits(wire):
        ends = phase + np.cumsum(_SIXTHS[bits])
        yield tones[bits, (ends - _SIXTHS[bits]) % _PHASES].ravel()
        phase = int(ends[-1])


def _check_sound(scratch: Path) -> None:
    sample = bytes(range(256)) * 3
    command = ["minimodem", "--tx", "-f", str(scratch), "-R", str(_SAMPLE_RATE), "-v", str(_VOLUME), str(_BAUD)]
    subprocess.run(command, input=sample, check=True)
    with wave.open(str(scratch)) as file:
        theirs = np.frombuffer(file.readframes(file.getnframes()), np.int16)
    ours = np.concatenate(list(_sound(sample)))
    is_same = len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=0, atol=_TOLERANCE)
    require(is_same, "our sound differs from that of minimodem's transmitter")


def _noisy_sound(wire: bytes, snr: float, seed: int) -> Iterator[bytes]:
    random = np.random.default_rng(seed)
    noise_rms = _PEAK / math.sqrt(2) / 10 ** (snr / 20)
    for signal in _sound(wire):
        sound = random.standard_normal(len(signal), dtype=np.float32)
        sound *= noise_rms
        sound += signal
        yield sound.clip(-_FULL_SCALE, _FULL_SCALE).astype(">i2").tobytes()
