"""A real modem: Debian's minimodem at 1200 baud, with seeded white noise added to its sound.

A MiB is more than two hours of sound, so the sound is made a piece at a time. All pieces go down one pipe to one
receiver, which hears a single transmission with four idle bits between the pieces.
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

from .peers import pieces
from .report import require

_BAUD = "1200"
_SAMPLE_RATE = 24000
_VOLUME = 0.2  # of full scale, which leaves room for the noise
_FULL_SCALE = 32767
_PIECE = 8192  # bytes of wire, which make 3 MB of sound
# Sun's audio format allows a stream of unknown length: the header's size, "unknown", 16-bit samples, one channel.
_AU_HEADER = struct.pack(">4s5I", b".snd", 24, 0xFFFFFFFF, 3, _SAMPLE_RATE, 1)


def transmit(wire: bytes, snr: float, seed: int = 0) -> bytes:
    """What the receiver delivers when the signal's power is `snr` decibels above that of the noise."""
    require(shutil.which("minimodem") is not None, "this needs Debian's minimodem")
    with TemporaryDirectory() as folder:
        received = Path(folder, "received")
        command = ["minimodem", "--rx", "-q", "-c", "1.0", "-f", "-", _BAUD]
        with received.open("wb") as output, subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output) as receiver:
            assert receiver.stdin
            receiver.stdin.write(_AU_HEADER)
            receiver.stdin.writelines(_noisy_sound(wire, snr, seed, Path(folder, "sent.wav")))
        require(receiver.returncode == 0, "minimodem's receiver failed")
        return received.read_bytes()


def _noisy_sound(wire: bytes, snr: float, seed: int, scratch: Path) -> Iterator[bytes]:
    random = np.random.default_rng(seed)
    signal_rms = _VOLUME * _FULL_SCALE / math.sqrt(2)
    noise_rms = signal_rms / 10 ** (snr / 20)
    command = ["minimodem", "--tx", "-f", str(scratch), "-R", str(_SAMPLE_RATE), "-v", str(_VOLUME), _BAUD]
    for piece in pieces(wire, _PIECE):
        subprocess.run(command, input=piece, check=True)
        with wave.open(str(scratch)) as file:
            signal = np.frombuffer(file.readframes(file.getnframes()), np.int16)
        scratch.unlink()  # overwriting it would make the file system write it to the disk first
        sound = random.standard_normal(len(signal), dtype=np.float32)
        sound *= noise_rms
        sound += signal
        yield sound.clip(-_FULL_SCALE, _FULL_SCALE).astype(">i2").tobytes()
