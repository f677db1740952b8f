"""The footprint and the speed of device/ on a Cortex-M0 and on an AVR, for docs/device.md.

The library is linked alone, with every public function and what it needs of libgcc, and with no C library. Its
functions are then called in an emulator, which counts instructions or cycles. The stack is painted before each call.
"""

import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import sdsc_stream as sdsc
from sdsc_stream.kernels.headers.header_code import masked, with_checks
from sdsc_stream.wire import BYTE_TAGS, COMPACT_TAGS, FIELDS_SIZE, HEADER_CHECKS, HEADER_SIZES, TAG_SIZE

from . import uno
from .chips import Atmega328p, Chip, CortexM0, output_of
from .report import ROOT, publish, require

LIBRARY = ROOT / "device" / "src"
SMALL = ["-std=c99", "-Os", "-ffreestanding", "-nostdlib", "-fno-common"]
SMALL += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
QUEUE_SIZE = 64

# What a program must provide. The callbacks are the emulator's, and cost one instruction.
_PROGRAM = """
#include "sdsc.h"
sdsc_encoder encoder; sdsc_decoder decoder; sdsc_queue queue;
uint8_t sending[SDSC_ENCODER_BUFFER(BLOCK, PARITY)], receiving[SDSC_DECODER_BUFFER(BLOCK)], queued[QUEUE];

#if SDSC_WITH_RETRANSMIT
sdsc_link link; uint8_t buffer[SDSC_LINK_BUFFER(BLOCK, 0, BLOCK)];
sdsc_decoder *const link_decoder = &link.decoder;
size_t take(void *c, const uint8_t *data, size_t size) { ((sdsc_sender)ON_DATA)(c, data, size); return size; }
const sdsc_link_config settings = {
    {MODE, BLOCK, 0, 0}, 0, BLOCK, 50, 30000, buffer, sizeof buffer, (sdsc_sender)ON_FRAME, take, NULL};
#endif
"""
# The callbacks and the return address lie in flash, behind the library.
_ON_FRAME, _ON_EVENT, _ON_DATA, _RETURN = 0x7F00, 0x7F10, 0x7F20, 0x7F30
_PAINT = b"\xa5"


@dataclass
class Build:
    name: str
    config: sdsc.Config
    left_out: tuple[str, ...]


BYTE = Build("byte mode", sdsc.Config("byte", 512), ("COMPACT_MODE", "PARITY"))
COMPACT = Build("compact mode", sdsc.Config("compact", 128), ("BYTE_MODE", "PARITY"))
BUILDS = [
    BYTE,
    Build("byte mode, parity 2", sdsc.Config("byte", 512, 2, 16), ("COMPACT_MODE",)),
    COMPACT,
    Build("compact mode, parity 2", sdsc.Config("compact", 128, 2, 16), ("BYTE_MODE",)),
    Build("everything, sending byte mode", sdsc.Config("byte", 512), ()),
]
# An Uno has 2 KiB of RAM. Compact mode has the block size of the sketch, and Arduino leaves nothing out.
AVR_BUILDS = [
    replace(each, config=replace(each.config, block_size=58 if each.config.mode == "compact" else 128))
    for each in BUILDS[:-1]
]
AVR_BUILDS.append(Build("everything, sending compact mode", sdsc.Config("compact", 58), ()))


class Device:
    """One build in an emulator."""

    FUNCTIONS: tuple[str, ...] = (
        *("encoder_init", "write", "flush", "protect", "finish"),
        *("decoder_init", "feed", "idle", "ignore_echo", "listen_to", "queue_init", "queue_put", "drain"),
    )
    VARIABLES: tuple[str, ...] = ("encoder", "decoder", "queue", "sending", "receiving", "queued")
    CONSTANTS: tuple[str, ...] = ()  # of the program, and so no part of the library's flash

    def __init__(self, build: Build, chip: type[Chip] = CortexM0) -> None:
        self.config = build.config
        self._link(build, chip)
        self.stack = 0
        self.sent, self.received = bytearray(), bytearray()
        self._chip.on_reach = {_ON_FRAME: self._on_frame, _ON_EVENT: self._on_event, _ON_DATA: self._on_data}

    def _link(self, build: Build, chip: type[Chip]) -> None:
        flags = [f"-DSDSC_WITH_{feature}=0" for feature in build.left_out]
        flags += [f"-DBLOCK={build.config.block_size}", f"-DPARITY={build.config.parity}", f"-DQUEUE={QUEUE_SIZE}"]
        flags += [f"-DON_FRAME={chip.function_pointer(_ON_FRAME)}", f"-DON_DATA={chip.function_pointer(_ON_DATA)}"]
        flags += [f"-DMODE=SDSC_{build.config.mode.upper()}", *(f"-Wl,-u,sdsc_{name}" for name in self.FUNCTIONS)]
        flags += [f"-Wl,-u,{name}" for name in self.VARIABLES + self.CONSTANTS]
        flags += ["-Wl,-e,sdsc_feed", f"-I{LIBRARY}", *SMALL, *chip.FLAGS]
        with tempfile.TemporaryDirectory() as folder:
            elf, sources = Path(folder, "elf"), sorted(LIBRARY.glob("*.c"))
            output_of(f"{chip.TOOLS}gcc", *flags, *sources, "-xc", "-", "-lgcc", "-o", elf, given=_PROGRAM)
            code, tables = chip.section(elf, ".text", ".rodata"), chip.section(elf, ".data")
            self._symbols = chip.symbols(elf)
        variables = {name: each.size for name, each in self._symbols.items() if each.is_zeroed}
        # An AVR copies its constant tables to RAM. On a Cortex-M0 they stay in flash, so any data there is state.
        require({*variables} == {*self.VARIABLES} and not (tables and chip is CortexM0), "the library has state")
        self.flash = len(code + tables) - sum(self._symbols[name].size for name in self.CONSTANTS)
        self.ram = sum(variables.values()) + len(tables)
        self._chip = chip(code.ljust(_ON_FRAME, b"\0") + chip.RETURN_AT_ONCE * ((_RETURN - _ON_FRAME) // 2))
        self._chip.write(chip.VARIABLES, tables)

    def _on_frame(self) -> None:
        self.sent += self._chip.read(self._chip.argument(1), self._chip.argument(2))

    def _on_event(self) -> None:
        self.received += self._chip.event().data

    def _on_data(self) -> None:
        self.received += self._chip.read(self._chip.argument(1), self._chip.argument(2))

    def _wide(self, number: int) -> list[int]:
        """The words in which an argument of 32 bits is passed."""
        return [number] if self._chip.WORD_BITS == 32 else [number >> 16, number & 0xFFFF]

    def call(self, function: str, *arguments: int | str | bytes) -> int:
        """Returns what it has cost. A name stands for that object's address, and bytes for a copy's."""
        chip, words = self._chip, []
        for each in arguments:
            if isinstance(each, bytes):
                chip.write(chip.SCRATCH, each)
                words.append(chip.SCRATCH)
            else:
                words.append(self._symbols[each].address if isinstance(each, str) else each)
        chip.write(chip.STACK.start, _PAINT * len(chip.STACK))
        cost = chip.call(self._symbols[f"sdsc_{function}"].address, words, _RETURN)
        self.stack = max(self.stack, len(chip.read(chip.STACK.start, len(chip.STACK)).lstrip(_PAINT)))
        require(self.stack < len(chip.STACK), "the emulated stack has overflowed")
        return cost

    def encode(self, messages: Iterable[bytes]) -> list[int]:
        """The cost of each message, written and flushed."""
        config, self.sent = self.config, bytearray()
        settings = struct.pack("<BxHBB", config.mode == "compact", config.block_size, config.parity, config.group)
        size, on_frame = self._symbols["sending"].size, self._chip.function_pointer(_ON_FRAME)
        self.call("encoder_init", "encoder", settings, *self._wide(0x12345), "sending", size, on_frame, 0)
        return [self.call("write", "encoder", each, len(each)) + self.call("flush", "encoder") for each in messages]

    def decode(self, wire: bytes, piece: int = 1) -> list[int]:
        """The cost of each call that feeds a piece, and last that of the call for an idle line."""
        self.received = bytearray()
        on_event = self._chip.function_pointer(_ON_EVENT)
        self.call("decoder_init", "decoder", "receiving", self._symbols["receiving"].size, on_event, 0)
        pieces = [wire[at : at + piece] for at in range(0, len(wire), piece)]
        return [*(self.call("feed", "decoder", each, len(each)) for each in pieces), self.call("idle", "decoder")]


class Link(Device):
    """The same with a retransmitting link, which has no receive window, and a send window of one block."""

    FUNCTIONS = (
        *Device.FUNCTIONS,
        *(f"link_{each}" for each in ("init", "reopen", "run", "write", "unacknowledged", "finish", "close", "abort")),
    )
    VARIABLES = ("link", "buffer", "queue", "queued")
    CONSTANTS = ("settings", "link_decoder", "take")

    def start(self, seed: int) -> None:
        self.call("link_init", "link", "settings", *self._wide(seed))

    def take_turn(self, peer: "Link", piece: int = QUEUE_SIZE) -> int:
        """Hear what the peer has sent, and send all that is then due. Returns the cost. The clock stands still."""
        pointer = self._chip.read(self._symbols["link_decoder"].address, self._chip.WORD_BITS // 8)
        decoder, wire, peer.sent = int.from_bytes(pointer, "little"), bytes(peer.sent), bytearray()
        pieces = [wire[at : at + piece] for at in range(0, len(wire), piece)]
        cost, size = sum(self.call("feed", decoder, each, len(each)) for each in pieces), -1
        while size != len(self.sent):
            size = len(self.sent)
            cost += self.call("link_run", "link", *self._wide(0))
        return cost


def _exchange(sender: Link, receiver: Link, message: bytes, piece: int = QUEUE_SIZE) -> tuple[int, int, int]:
    """What a message and its acknowledgement cost the sender and the receiver, and the size of the sender's wire."""
    sending, receiving, size = sender.call("link_write", "link", message, len(message)), 0, 0
    receiver.received = bytearray()
    while True:
        sending += sender.take_turn(receiver)
        if not sender.sent:
            require(receiver.received == message, "the emulated link has lost data")
            return sending, receiving, size
        size += len(sender.sent)
        receiving += receiver.take_turn(sender, piece)


@dataclass
class Speeds:
    """The cost of each byte of the wire, in full frames."""

    encode: float
    decode: float
    decode_bytewise: float
    longest_write: int


def speeds(device: Device, frames: int = 16) -> Speeds:
    messages = [Random(i).randbytes(device.config.payload_size) for i in range(frames)]
    writes = device.encode(messages)
    wire, costs = bytes(device.sent), []
    for piece in (QUEUE_SIZE, 1):
        costs.append(sum(device.decode(wire, piece)) / len(wire))
        require(device.received == b"".join(messages), "the emulated device has lost data")
    return Speeds(sum(writes) / len(wire), costs[0], costs[1], max(writes))


def _full_frame(config: sdsc.Config, seed: int = 0) -> tuple[bytes, bytes]:
    data = Random(seed).randbytes(config.payload_size)
    return data, sdsc.Encoder(config).write(data)


def longest_repair(device: Device) -> int:
    """The search tries an insertion last, and the front of a word last. An indel at an edge has rival readings."""
    longest = 0
    for seed, at in enumerate([2, TAG_SIZE + 1, *range(HEADER_SIZES[2], HEADER_SIZES[2] + 2 * TAG_SIZE)]):
        data, frame = _full_frame(device.config, seed)
        damaged = bytearray(frame)
        damaged[-9] ^= 0x55
        damaged.insert(at, 0x55)
        longest = max(longest, *device.decode(bytes(damaged)))
        require(device.received == data, "the emulated device has not repaired a frame")
    return longest


def longest_failure(device: Device) -> int:
    """Frames past repair: with three wrong bytes, and with one more in the header, which then has three readings."""
    frame = bytearray(_full_frame(device.config)[1])
    for at in (-10, -20, -30):
        frame[at] ^= 0x55
    worse = frame.copy()
    worse[TAG_SIZE + 1] ^= 0x55
    return max(device.decode(bytes(frame + worse + frame)))


def _hostile_wires(config: sdsc.Config) -> Iterator[bytes]:
    """A frame that holds the window until the buffer is full of the costliest bytes that we know."""
    size = config.block_size
    if config.mode == "compact":
        # Each tag names a word that ends with the buffer, so one call searches them all.
        tags = COMPACT_TAGS[config.payload_size :: -TAG_SIZE]
        yield b"".join(tag.to_bytes(TAG_SIZE, "big") for tag in tags).ljust(size + 8, b"\x55")
        return
    tag, body_at = BYTE_TAGS[2].to_bytes(TAG_SIZE, "big"), TAG_SIZE + HEADER_SIZES[2]
    yield _full_frame(config)[1][:body_at] + tag * (size // TAG_SIZE)
    # Zeros fit the sums of the bytes at every place, and then fail on the signature.
    fields = bytes(7) + (size - body_at).to_bytes(2, "big") + b"none"
    label = bytes(HEADER_SIZES[2] - FIELDS_SIZE - HEADER_CHECKS)
    yield tag + masked(with_checks(fields + label)) + bytes(size)


def _measure(build: Build, chip: type[Chip]) -> tuple[list[object], list[int]]:
    """A row of the footprint, and the costs of the longest calls."""
    device = Device(build, chip)
    speed, noise = speeds(device), Random(0).randbytes(4000)
    in_noise = device.decode(noise)
    longest = [speed.longest_write, longest_repair(device), longest_failure(device), max(in_noise)]
    if not build.config.parity:
        longest.append(max(max(device.decode(wire)) for wire in _hostile_wires(build.config)))
    rates = [speed.encode, speed.decode, speed.decode_bytewise, sum(in_noise) / len(noise)]
    short = device.encode([bytes(8)])[0], sum(device.decode(bytes(device.sent), QUEUE_SIZE)[:-1])
    counts = [device.flash, device.ram, device.stack, *map(round, rates), *short]
    return [build.name, build.config.block_size, *(f"{each:,}" for each in counts)], longest


def _measure_link(build: Build, chip: type[Chip]) -> list[object]:
    """A row of the footprint, from two links that talk to each other. Noise costs them what it costs any decoder."""
    ends = sender, receiver = Link(build, chip), Link(build, chip)
    sender.start(1)
    receiver.start(2)
    full = Random(0).randbytes(build.config.payload_size)
    _exchange(*ends, full)  # this one includes the handshake
    sending, receiving, size = _exchange(*ends, full)
    rates = [sending / size, receiving / size, _exchange(*ends, full, piece=1)[1] / size]
    short = _exchange(*ends, bytes(8))[:2]
    # The stack is deepest in a repair, so give the receiver a frame that needs one.
    sender.call("link_write", "link", full, len(full))
    sender.take_turn(receiver)
    del sender.sent[build.config.block_size - 10]
    receiver.take_turn(sender)
    require(receiver.received.endswith(full), "the emulated link has not repaired a frame")
    counts = [sender.flash, sender.ram, max(each.stack for each in ends), *map(round, rates)]
    cells = [*(f"{each:,}" for each in counts), "as without", *(f"{each:,}" for each in short)]
    return [f"{build.name}, retransmitting", build.config.block_size, *cells]


def _publish(prefix: str, builds: list[Build], chip: type[Chip], shown: Callable[[int], str], method: str) -> None:
    sizes, times = [], []
    for build in builds:
        row, longest = _measure(build, chip)
        sizes.append(row)
        times.append([build.name, *map(shown, longest), *["as above"][len(longest) - 4 :]])
    sizes += [_measure_link(build, chip) for build in builds if not build.config.parity]
    version = output_of(f"{chip.TOOLS}gcc", "-dumpversion").strip()
    method += f", compiled by {chip.TOOLS}gcc {version} with `-Os`."
    header = ["build", "block size", "flash", "RAM", "stack", "encode", "decode", "decode byte by byte", "noise"]
    publish("device.md", f"{prefix}footprint", [*header, "send 8 bytes", "receive 8 bytes"], sizes, method)
    header = ["build", "write a frame", "repair a frame", "fail to repair", "noise", "forged input"]
    publish("device.md", f"{prefix}longest", header, times, method)


def _in_milliseconds(cycles: int) -> str:
    return f"{1000 * cycles / Atmega328p.HERTZ:.1f} ms"


def main() -> None:
    _publish("", BUILDS, CortexM0, lambda count: f"{round(count, -3):,}", "Instructions in an emulated Cortex-M0")
    _publish("avr-", AVR_BUILDS, Atmega328p, _in_milliseconds, "Cycles of an ATmega328P at 16 MHz in simavr")
    uno.main()


if __name__ == "__main__":
    main()
