"""Two emulated microcontrollers, in which Python can call a C function, watch its callbacks and learn its cost."""

import ctypes
import functools
import struct
import subprocess
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import unicorn
from unicorn import arm_const

from .report import require


def output_of(*command: object, given: str = "") -> str:
    return subprocess.run(list(map(str, command)), input=given, stdout=subprocess.PIPE, text=True, check=True).stdout


class Symbol(NamedTuple):
    address: int
    size: int
    is_zeroed: bool  # a variable with no initial value


class Event(NamedTuple):
    """An sdsc_event."""

    type: int
    offset: int
    length: int
    data: bytes


DATA, GAP = 0, 1  # of sdsc_event_type


class Chip(ABC):
    """Flash starts at address 0. `on_reach` has what to do when the program comes to an address."""

    TOOLS: ClassVar[str]  # the prefix of the cross tools' names
    FLAGS: ClassVar[list[str]]  # to compile and link without start-up code
    EVENT: ClassVar[struct.Struct]  # an sdsc_event
    RETURN_AT_ONCE: ClassVar[bytes]
    WORD_BITS: ClassVar[int]
    # RAM has the program's variables, then room for an argument, and then the stack.
    VARIABLES: ClassVar[int]
    SCRATCH: ClassVar[int]
    STACK: ClassVar[range]

    def __init__(self, image: bytes) -> None:
        self.on_reach: dict[int, Callable[[], None]] = {}
        self._load(image)

    @classmethod
    def section(cls, elf: Path, *names: str) -> bytes:
        with tempfile.NamedTemporaryFile() as file:
            output_of(f"{cls.TOOLS}objcopy", "-Obinary", *(f"-j{name}" for name in names), elf, file.name)
            return Path(file.name).read_bytes()

    @classmethod
    def symbols(cls, elf: Path) -> dict[str, Symbol]:
        rows = [line.split(maxsplit=3) for line in output_of(f"{cls.TOOLS}nm", "-SC", elf).splitlines()]
        # An AVR's linker marks addresses in RAM with a high bit.
        return {
            row[3].partition("(")[0]: Symbol(int(row[0], 16) & 0x7FFFFF, int(row[1], 16), row[2] in "bB")
            for row in rows
            if len(row) == 4 and len(row[2]) == 1
        }

    def event(self) -> Event:
        """At the start of an sdsc_handler, its event."""
        kind, offset, length, data = self.EVENT.unpack(self.read(self.argument(1), self.EVENT.size))
        return Event(kind, offset, length, self.read(data, length) if kind == DATA else b"")

    @abstractmethod
    def _load(self, image: bytes) -> None: ...

    @abstractmethod
    def read(self, address: int, size: int) -> bytes: ...

    @abstractmethod
    def write(self, address: int, data: bytes) -> None: ...

    @abstractmethod
    def argument(self, index: int) -> int:
        """At the start of a function, one of its first arguments, if each has the size of a pointer."""

    @staticmethod
    @abstractmethod
    def function_pointer(address: int) -> int: ...

    @abstractmethod
    def call(self, function: int, words: Sequence[int], return_to: int) -> int:
        """Run a function on these arguments, and return its cost."""


class CortexM0(Chip):
    """In unicorn. Costs are instructions."""

    TOOLS = "arm-none-eabi-"
    VARIABLES, SCRATCH, STACK = 0x10000, 0x20000, range(0x2F800, 0x30000)
    FLAGS: ClassVar = ["-mcpu=cortex-m0", "-mthumb", f"-Wl,-Ttext=0,-Tbss={VARIABLES:#x}"]
    EVENT = struct.Struct("<B3xIII")
    RETURN_AT_ONCE = b"\x70\x47"  # bx lr
    WORD_BITS = 32
    _ARGUMENTS = (arm_const.UC_ARM_REG_R0, arm_const.UC_ARM_REG_R1, arm_const.UC_ARM_REG_R2, arm_const.UC_ARM_REG_R3)

    def _load(self, image: bytes) -> None:
        self._instructions = 0
        self._block_lengths: dict[tuple[int, int], int] = {}
        self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self._cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M0)
        self._cpu.mem_map(0, 2 * self.STACK.stop)
        self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._on_block)
        self.write(0, image)

    def _on_block(self, cpu: Any, address: int, size: int, _: object) -> None:
        if (address, size) not in self._block_lengths:
            halves = iter(struct.unpack(f"<{size // 2}H", self.read(address, size)))
            # A half word from 0xE800 up starts an instruction of two.
            self._block_lengths[address, size] = len([half < 0xE800 or next(halves) for half in halves])
        self._instructions += self._block_lengths[address, size]
        if address in self.on_reach:
            self.on_reach[address]()

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def write(self, address: int, data: bytes) -> None:
        self._cpu.mem_write(address, data)

    def argument(self, index: int) -> int:
        return int(self._cpu.reg_read(self._ARGUMENTS[index]))

    @staticmethod
    def function_pointer(address: int) -> int:
        return address | 1  # the bit selects Thumb code

    def call(self, function: int, words: Sequence[int], return_to: int) -> int:
        for register, word in zip(self._ARGUMENTS, words, strict=False):
            self._cpu.reg_write(register, word)
        on_stack = words[len(self._ARGUMENTS) :]
        self.write(self.STACK.stop, struct.pack(f"<{len(on_stack)}I", *on_stack))
        self._cpu.reg_write(arm_const.UC_ARM_REG_SP, self.STACK.stop)
        self._cpu.reg_write(arm_const.UC_ARM_REG_LR, self.function_pointer(return_to))
        self._instructions = 0
        self._cpu.emu_start(self.function_pointer(function), return_to)
        return self._instructions


class _Core(ctypes.Structure):
    _fields_ = (("memory", ctypes.c_void_p), ("cycle", ctypes.c_uint64), ("pc", ctypes.c_uint32))


_OnSent = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p)


@functools.cache
def _simavr() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("atmega.c"), Path(folder, "atmega.so")
        output_of("cc", "-O2", "-Wall", "-Werror", "-shared", "-fPIC", source, "-l:libsimavr.so.2", "-o", built)
        library = ctypes.CDLL(str(built))
    library.atmega_open.restype = ctypes.POINTER(_Core)
    library.atmega_receive.restype = library.atmega_run.restype = ctypes.c_bool
    return library


class Atmega328p(Chip):
    """The chip of an Arduino Uno, in simavr. Costs are cycles. `sent` is what has left its UART."""

    HERTZ = 16_000_000
    TOOLS = "avr-"
    VARIABLES, SCRATCH, STACK = 0x100, 0x580, range(0x680, 0x900)
    FLAGS: ClassVar = ["-mmcu=atmega328p"]
    EVENT = struct.Struct("<HIIH")
    RETURN_AT_ONCE = b"\x08\x95"  # ret
    WORD_BITS = 16
    _FLASH_SIZE = 0x8000
    _FIRST_ARGUMENT, _STACK_POINTER = 24, 0x5D  # registers have addresses too; further arguments lie below the first

    def _load(self, image: bytes) -> None:
        sent = self.sent = bytearray()
        self._on_sent = _OnSent(lambda irq, byte, context: sent.append(byte))
        self._handle = _simavr().atmega_open(image, len(image), self.HERTZ, self._on_sent)
        self._core = self._handle.contents
        self._breakpoints = ctypes.create_string_buffer(self._FLASH_SIZE)
        weakref.finalize(self, _simavr().atmega_close, self._handle)

    @property
    def cycle(self) -> int:
        return int(self._core.cycle)

    def read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(self._core.memory + address, size)

    def write(self, address: int, data: bytes) -> None:
        ctypes.memmove(self._core.memory + address, data, len(data))

    def argument(self, index: int) -> int:
        return int.from_bytes(self.read(self._FIRST_ARGUMENT - 2 * index, 2), "little")

    @staticmethod
    def function_pointer(address: int) -> int:
        return address // 2  # it counts words

    def receive(self, byte: int) -> bool:
        """A byte arrives at the UART. Return whether there was room for it."""
        return bool(_simavr().atmega_receive(self._handle, byte))

    def run(self, until_cycle: int, until_address: int | None = None) -> None:
        for address in (*self.on_reach, until_address):
            if address is not None:
                self._breakpoints[address] = b"\1"
        while self._core.cycle < until_cycle and self._core.pc != until_address:
            is_running = _simavr().atmega_run(self._handle, ctypes.c_uint64(until_cycle), self._breakpoints)
            require(is_running, "the emulated AVR has crashed")
            if self._core.pc in self.on_reach:
                self.on_reach[self._core.pc]()

    def call(self, function: int, words: Sequence[int], return_to: int) -> int:
        for index, word in enumerate(words):
            self.write(self._FIRST_ARGUMENT - 2 * index, word.to_bytes(2, "little"))
        self.write(self.STACK.stop - 2, self.function_pointer(return_to).to_bytes(2, "big"))
        self.write(self._STACK_POINTER, (self.STACK.stop - 3).to_bytes(2, "little"))
        self._core.pc, before = function, self.cycle
        self.run(before + 60 * self.HERTZ, return_to)
        require(self._core.pc == return_to, "a call in the emulated AVR does not return")
        return self.cycle - before
