"""The footprint and the speed of device/ on a Cortex-M0, for docs/device.md.

The library is linked alone, with every public function and what it needs of libgcc, and with no C library. Its
functions are then called in the unicorn emulator, which counts the instructions. The stack is painted before each call.
"""

import struct
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

import unicorn
from unicorn import arm_const

import sdsc_stream as sdsc
from sdsc_stream.kernels.headers.header_code import masked, with_checks
from sdsc_stream.wire import BYTE_TAGS, COMPACT_TAGS, FIELDS_SIZE, HEADER_CHECKS, HEADER_SIZES, TAG_SIZE

from .report import ROOT, publish, require

LIBRARY = ROOT / "device" / "src"
CORTEX_M0 = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-std=c99", "-Os", "-ffreestanding", "-nostdlib"]
SMALL = ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
QUEUE_SIZE = 64

# What a program must provide. The callbacks are the emulator's, and cost one instruction.
_PROGRAM = """
#include "sdsc.h"
sdsc_encoder encoder; sdsc_decoder decoder; sdsc_queue queue;
uint8_t sending[SDSC_ENCODER_BUFFER(BLOCK, PARITY)], receiving[SDSC_DECODER_BUFFER(BLOCK)], queued[QUEUE];
"""
_FUNCTIONS = [
    *("encoder_init", "write", "flush", "protect", "finish"),
    *("decoder_init", "feed", "idle", "ignore_echo", "listen_to", "queue_init", "queue_put", "drain"),
]
_OBJECTS = ["encoder", "decoder", "queue", "sending", "receiving", "queued"]
# The emulated memory. Flash starts at 0. The callbacks and the return address are single instructions above it.
_ON_FRAME, _ON_EVENT, _RETURN, _RAM, _SCRATCH, _STACK_TOP = 0x8000, 0x8010, 0x8020, 0x10000, 0x20000, 0x30000
_RETURN_AT_ONCE = b"\x70\x47"  # bx lr
_PAINT = b"\xa5" * 2048
_REGISTERS = [arm_const.UC_ARM_REG_R0, arm_const.UC_ARM_REG_R1, arm_const.UC_ARM_REG_R2, arm_const.UC_ARM_REG_R3]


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


def _output(*command: object, given: str = "") -> str:
    return subprocess.run(list(map(str, command)), input=given, stdout=subprocess.PIPE, text=True, check=True).stdout


class Device:
    """One build in the emulator."""

    def __init__(self, build: Build) -> None:
        self.config = build.config
        image = self._link(build)
        self.flash = len(image)
        self.stack = self.instructions = 0
        self.sent, self.received = bytearray(), bytearray()
        self._counts: dict[tuple[int, int], int] = {}
        cpu = self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M0)
        cpu.mem_map(0, _STACK_TOP)
        cpu.mem_write(0, image)
        for callback in (_ON_FRAME, _ON_EVENT):
            cpu.mem_write(callback, _RETURN_AT_ONCE)
        cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._on_block)

    def _link(self, build: Build) -> bytes:
        flags = [f"-DSDSC_WITH_{feature}=0" for feature in build.left_out]
        flags += [f"-DBLOCK={build.config.block_size}", f"-DPARITY={build.config.parity}", f"-DQUEUE={QUEUE_SIZE}"]
        flags += [f"-Wl,-u,{name}" for name in [*(f"sdsc_{each}" for each in _FUNCTIONS), *_OBJECTS]]
        flags += ["-Wl,-e,sdsc_feed,-Ttext=0", f"-Wl,-Tbss={_RAM:#x}", f"-I{LIBRARY}", *SMALL]
        with tempfile.TemporaryDirectory() as folder:
            elf, image = Path(folder, "elf"), Path(folder, "image")
            _output(*CORTEX_M0, *flags, *sorted(LIBRARY.glob("*.c")), "-xc", "-", "-lgcc", "-o", elf, given=_PROGRAM)
            _output("arm-none-eabi-objcopy", "-Obinary", "-j.text", "-j.rodata", elf, image)
            symbols = [line.split() for line in _output("arm-none-eabi-nm", "-S", elf).splitlines()]
            self._address = {row[-1]: int(row[0], 16) for row in symbols if len(row) > 2}
            self._size = {row[3]: int(row[1], 16) for row in symbols if len(row) == 4 and row[2] in "bBdD"}
            require(sorted(self._size) == sorted(_OBJECTS), "the library has global state")
            self.ram = sum(self._size.values())
            return image.read_bytes()

    def _on_block(self, cpu: Any, address: int, size: int, _: object) -> None:
        if (address, size) not in self._counts:
            halves = iter(struct.unpack(f"<{size // 2}H", cpu.mem_read(address, size)))
            # A half word from 0xE800 up starts an instruction of two.
            self._counts[address, size] = len([half < 0xE800 or next(halves) for half in halves])
        self.instructions += self._counts[address, size]
        if address == _ON_FRAME:
            self.sent += cpu.mem_read(cpu.reg_read(_REGISTERS[1]), cpu.reg_read(_REGISTERS[2]))
        elif address == _ON_EVENT:
            kind, _, length, data = struct.unpack("<B3xIII", cpu.mem_read(cpu.reg_read(_REGISTERS[1]), 16))
            if kind == 0:  # SDSC_DATA
                self.received += cpu.mem_read(data, length)

    def call(self, function: str, *arguments: int | str | bytes) -> int:
        """Returns the instructions that it took. A name stands for that object's address, and bytes for a copy's."""
        cpu, values, before = self._cpu, [], self.instructions
        for each in arguments:
            if isinstance(each, bytes):
                cpu.mem_write(_SCRATCH, each)
            values.append(
                _SCRATCH if isinstance(each, bytes) else self._address[each] if isinstance(each, str) else each
            )
        top = _STACK_TOP - 16
        cpu.mem_write(top - len(_PAINT), _PAINT + struct.pack(f"<{len(values[4:])}I", *values[4:]))
        for register, value in zip(_REGISTERS, values, strict=False):
            cpu.reg_write(register, value)
        cpu.reg_write(arm_const.UC_ARM_REG_SP, top)
        cpu.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
        cpu.emu_start(self._address[f"sdsc_{function}"] | 1, _RETURN)
        self.stack = max(self.stack, len(cpu.mem_read(top - len(_PAINT), len(_PAINT)).lstrip(_PAINT[:1])))
        return self.instructions - before

    def encode(self, messages: Iterable[bytes]) -> list[int]:
        """The instructions for each message, written and flushed."""
        config, self.sent = self.config, bytearray()
        settings = struct.pack("<BxHBB", config.mode == "compact", config.block_size, config.parity, config.group)
        self.call("encoder_init", "encoder", settings, 0x12345, "sending", self._size["sending"], _ON_FRAME | 1, 0)
        return [self.call("write", "encoder", each, len(each)) + self.call("flush", "encoder") for each in messages]

    def decode(self, wire: bytes, piece: int = 1) -> list[int]:
        """The instructions of each call that feeds a piece, and last those of the call for an idle line."""
        self.received = bytearray()
        self.call("decoder_init", "decoder", "receiving", self._size["receiving"], _ON_EVENT | 1, 0)
        pieces = [wire[at : at + piece] for at in range(0, len(wire), piece)]
        return [*(self.call("feed", "decoder", each, len(each)) for each in pieces), self.call("idle", "decoder")]


@dataclass
class Speeds:
    """Instructions for each byte of the wire, in full frames."""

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
        yield b"".join(tag.to_bytes(TAG_SIZE, "big") for tag in COMPACT_TAGS[::-TAG_SIZE]).ljust(size + 8, b"\x55")
        return
    tag, body_at = BYTE_TAGS[2].to_bytes(TAG_SIZE, "big"), TAG_SIZE + HEADER_SIZES[2]
    yield _full_frame(config)[1][:body_at] + tag * (size // TAG_SIZE)
    # Zeros fit the sums of the bytes at every place, and then fail on the signature.
    fields = bytes(7) + (size - body_at).to_bytes(2, "big") + b"none"
    label = bytes(HEADER_SIZES[2] - FIELDS_SIZE - HEADER_CHECKS)
    yield tag + masked(with_checks(fields + label)) + bytes(size)


def main() -> None:
    sizes, times = [], []
    for build in BUILDS:
        device = Device(build)
        speed, noise = speeds(device), Random(0).randbytes(4000)
        in_noise = device.decode(noise)
        worst = [speed.longest_write, longest_repair(device), longest_failure(device), max(in_noise)]
        if not build.config.parity:
            worst.append(max(max(device.decode(wire)) for wire in _hostile_wires(build.config)))
        rates = [speed.encode, speed.decode, speed.decode_bytewise, sum(in_noise) / len(noise)]
        short = device.encode([bytes(8)])[0], sum(device.decode(bytes(device.sent), QUEUE_SIZE)[:-1])
        counts = [device.flash, device.ram, device.stack, *map(round, rates), *short]
        sizes.append([build.name, build.config.block_size, *(f"{each:,}" for each in counts)])
        times.append([build.name, *(f"{round(each, -3):,}" for each in worst), *["as above"][len(worst) - 4 :]])
    version = _output("arm-none-eabi-gcc", "-dumpversion").strip()
    method = f"Counted in an emulated Cortex-M0, compiled by arm-none-eabi-gcc {version} with `-Os`."
    header = ["build", "block size", "flash", "RAM", "stack", "encode", "decode", "decode byte by byte", "noise"]
    header += ["send 8 bytes", "receive 8 bytes"]
    publish("device.md", "footprint", header, sizes, method)
    header = ["build", "write a frame", "repair a frame", "fail to repair", "noise", "forged input"]
    publish("device.md", "longest", header, times, method)


if __name__ == "__main__":
    main()
