"""The example sketch on an Uno: built by Arduino's tools, run in simavr, and fed by a line that never pauses."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

import sdsc_stream as sdsc

from .chips import Atmega328p, Event, output_of
from .report import ROOT, publish

DEVICE = ROOT / "device"
THERMOMETER = DEVICE / "examples" / "Thermometer" / "Thermometer.ino"
BYTES_A_SECOND = 11520  # 115200 baud, with a start bit and a stop bit
PERIOD = 10  # of the readings that the sketch sends meanwhile, in 10 ms. The last byte of each frame sets it.

# Debian's Arduino core needs a macro that its avr-gcc does not define for C++.
_BUILDER = ["arduino-builder", "-compile", "-quiet", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"]
_BUILDER += ["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"]
_BUILDER += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
_PORT_B, _LED = 0x25, 1 << 5
_START_UP, _WIND_DOWN = Atmega328p.HERTZ // 100, Atmega328p.HERTZ // 8  # cycles


@dataclass
class Outcome:
    """What a sketch has made of a wire."""

    events: list[Event] = field(default_factory=list)
    overrun: int = 0  # bytes that never reached the decoder, wherever they were lost
    backlog: int = 0  # the most bytes that had arrived and had not reached it
    is_lit: bool = False  # the LED, at the end
    sent: bytes = b""


class Sketch:
    """It must have a `decoder`, whose handler is `on_event`."""

    def __init__(self, source: Path = THERMOMETER) -> None:
        with tempfile.TemporaryDirectory() as libraries, tempfile.TemporaryDirectory() as build:
            Path(libraries, "sdsc").symlink_to(DEVICE)
            output_of(*_BUILDER, "-libraries", libraries, "-build-path", build, source)
            elf = Path(build, f"{source.name}.elf")
            self.image, self.symbols = Atmega328p.section(elf, ".text", ".data"), Atmega328p.symbols(elf)
            self.ram = sum(map(int, output_of("avr-size", elf).splitlines()[1].split()[1:3]))
        probe = '#include "sdsc.h"\nint place = offsetof(sdsc_decoder, stats.wire_bytes);'
        assembly = output_of("avr-gcc", f"-I{DEVICE / 'src'}", "-S", "-xc", "-", "-o-", given=probe)
        self._wire_bytes = self.symbols["decoder"].address + int(assembly.partition(".word")[2].split()[0])

    def play(self, wire: bytes) -> Outcome:
        """Switch the board on, send it the wire with no pause between bytes, and let it finish."""
        chip, outcome = Atmega328p(self.image), Outcome()
        chip.on_reach[self.symbols["on_event"].address] = lambda: outcome.events.append(chip.event())
        for arrived, byte in enumerate(wire, 1):
            chip.run(_START_UP + arrived * chip.HERTZ // BYTES_A_SECOND)
            chip.receive(byte)
            # Only the count's low byte is read, since the chip may be halfway through a carry.
            outcome.backlog = max(outcome.backlog, (arrived - chip.read(self._wire_bytes, 1)[0]) % 256)
        chip.run(chip.cycle + _WIND_DOWN)
        outcome.overrun = len(wire) - int.from_bytes(chip.read(self._wire_bytes, 4), "little")
        outcome.is_lit, outcome.sent = bool(chip.read(_PORT_B, 1)[0] & _LED), bytes(chip.sent)
        return outcome


# What the line may do to a frame.

Damage = Callable[[bytes, Random], bytes]


def intact(frame: bytes, random: Random) -> bytes:
    return frame


def repairable(frame: bytes, random: Random) -> bytes:
    """An indel and a substitution, anywhere."""
    edited = bytearray(frame)
    if random.random() < 0.5:
        del edited[random.randrange(len(edited))]
    else:
        edited.insert(random.randrange(len(edited) + 1), random.randrange(256))
    edited[random.randrange(len(edited))] ^= random.randrange(1, 256)
    return bytes(edited)


def past_repair(frame: bytes, random: Random) -> bytes:
    """Three wrong bytes behind an intact tag, so that the whole search is made in vain."""
    edited = bytearray(frame)
    for at in random.sample(range(4, len(frame) - 4), 3):
        edited[at] ^= random.randrange(1, 256)
    return bytes(edited)


def noise(frame: bytes, random: Random) -> bytes:
    return random.randbytes(len(frame))


def traffic(fates: list[Damage], size: int, seed: int = 0) -> tuple[bytes, list[bytes]]:
    """A wire with one message of this size for each fate, and those messages."""
    random, encoder = Random(seed), sdsc.Encoder("messages")
    messages = [random.randbytes(size - 1) + bytes([PERIOD]) for _ in fates]
    frames = [encoder.write(each) + encoder.flush() for each in messages]
    return b"".join(fate(frame, random) for fate, frame in zip(fates, frames, strict=True)), messages


def mixed(damage: Damage, share: float, frames: int) -> list[Damage]:
    """Fates in a random order. The last is intact, and so shows any loss before it."""
    count = round(share * frames)
    return [*Random(0).sample([damage, intact], frames, counts=[count, frames - count]), intact]


def _limit(sketch: Sketch, damage: Damage, size: int, frames: int) -> str:
    """The share of damaged frames up to which no byte is overrun, in steps of 5%."""
    for percent in range(5, 101, 5):
        if sketch.play(traffic(mixed(damage, percent / 100, frames), size)[0]).overrun:
            return f"{percent - 5}%"
    return "100%"


def main(frames: int = 1000) -> None:
    sketch, rows = Sketch(), []
    for name, damage in [("an indel and a substitution", repairable), ("past repair", past_repair), ("noise", noise)]:
        rows.append([name, *(_limit(sketch, damage, size, frames) for size in (41, 8, 1))])
    method = f"The sketch takes {len(sketch.image):,} bytes of flash and {sketch.ram} of RAM, Arduino's core included. "
    method += f"Shares rise in steps of 5%, each with {frames:,} frames in a random order, until a byte is overrun."
    publish("device.md", "uno", ["damaged frames", "41 bytes a frame", "8 bytes", "1 byte"], rows, method)
