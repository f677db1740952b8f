"""What retransmission costs on a device, and how fast the upload example is, for docs/device-retransmission.md."""

import os
import re
import subprocess
import sys
import tempfile
import termios
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from random import Random
from statistics import median

from .chips import Atmega328p, Chip, CortexM0, output_of
from .device import LIBRARY, SMALL
from .line import Conditions, between_terminals, cable
from .report import ROOT, publish

EXAMPLE = ROOT / "device" / "examples" / "upload"
BOARD = EXAMPLE.parent / "sensor"
SOURCES = sorted(LIBRARY.glob("*.c"))
QEMU = ["qemu-system-arm", "-M", "microbit", "-display", "none", "-monitor", "none", "-serial", "stdio", "-kernel"]
BUILDS = {"compact mode": ["BYTE_MODE", "PARITY"], "byte mode": ["COMPACT_MODE", "PARITY"], "everything": []}
IMAGE_SIZE, BAUD, RUNS = 65536, 115200, 3
PAGE = "device-retransmission.md"


def flash_of(chip: type[Chip], left_out: list[str], *headers: str) -> int:
    """The size of the library, linked with every function that these headers declare."""
    declared = "".join((LIBRARY / header).read_text() for header in headers)
    flags = [f"-Wl,-u,{name}" for name in re.findall(r"(?m)^\w+ (sdsc_\w+)\(", declared)]
    flags += [*(f"-DSDSC_WITH_{feature}=0" for feature in left_out), "-Wl,-e,sdsc_feed", *SMALL, *chip.FLAGS]
    with tempfile.NamedTemporaryFile() as elf:
        output_of(f"{chip.TOOLS}gcc", *flags, *SOURCES, "-lgcc", "-o", elf.name)
        return len(chip.section(Path(elf.name), ".text", ".rodata") + chip.section(Path(elf.name), ".data"))


def added_flash(chip: type[Chip], left_out: list[str]) -> int:
    return flash_of(chip, left_out, "sdsc.h", "sdsc_link.h") - flash_of(chip, [*left_out, "RETRANSMIT"], "sdsc.h")


def struct_size(chip: type[Chip]) -> int:
    with tempfile.NamedTemporaryFile() as compiled:
        flags = [*chip.FLAGS, "-ffreestanding", "-fno-common", f"-I{LIBRARY}", "-c", "-xc", "-", "-o", compiled.name]
        output_of(f"{chip.TOOLS}gcc", *flags, given='#include "sdsc.h"\nsdsc_link link;')
        return chip.symbols(Path(compiled.name))["link"].size


def build_example(folder: Path) -> Path:
    flags = ["-mcpu=cortex-m0", "-mthumb", "-Os", "-Wall", "-Wextra", "-Werror", "-ffreestanding", "-nostdlib"]
    flags += [f"-I{LIBRARY}", f"-T{BOARD / 'microbit.ld'}"]
    sources = [EXAMPLE / "upload.c", BOARD / "microbit.c", *SOURCES]
    output_of("arm-none-eabi-gcc", *flags, *sources, "-lgcc", "-o", folder / "upload.elf")
    return folder / "upload.elf"


@contextmanager
def board_behind(conditions: Conditions, firmware: Path) -> Iterator[str]:
    """Runs the firmware at the far end of a line, and yields the name of the port at its near end."""
    with between_terminals(conditions) as (_, near, far):
        # qemu turns a terminal's output processing on, which would put a carriage return before every byte 0x0A.
        input_flags, _output_flags, *others = termios.tcgetattr(far)
        termios.tcsetattr(far, termios.TCSANOW, [input_flags, 0, *others])
        with subprocess.Popen([*QEMU, firmware], stdin=far, stdout=far) as board:
            try:
                yield os.ttyname(near)
            finally:
                board.kill()


def shares_of_the_line(firmware: Path, image: Path, error_rate: float) -> list[float]:
    """For the upload, and for reading it back."""
    conditions = replace(cable(BAUD), error_rate=error_rate)
    with board_behind(conditions, firmware) as port:
        outputs = [output_of(sys.executable, EXAMPLE / "upload.py", port, image) for _ in range(RUNS)]
    times = [map(float, re.findall(r"in ([\d.]+) s", output)) for output in outputs]
    return [IMAGE_SIZE / conditions.speed / median(one_way) for one_way in zip(*times, strict=True)]


def main() -> None:
    chips: dict[str, type[Chip]] = {"Cortex-M0": CortexM0, "ATmega328P": Atmega328p}
    sizes = [
        [name, *(f"{added_flash(chip, left_out):,}" for left_out in BUILDS.values()), struct_size(chip)]
        for name, chip in chips.items()
    ]
    compilers = [f"{each.TOOLS}gcc {output_of(f'{each.TOOLS}gcc', '-dumpversion').strip()}" for each in chips.values()]
    method = f"In bytes, compiled by {' and '.join(compilers)} with `-Os`."
    publish(PAGE, "cost", ["chip", *(f"more flash, {name}" for name in BUILDS), "`sdsc_link`"], sizes, method)

    with tempfile.TemporaryDirectory() as folder:
        firmware, image = build_example(Path(folder)), Path(folder, "image")
        image.write_bytes(Random(0).randbytes(IMAGE_SIZE))
        shares = [
            [f"{rate:g}", *(f"{share:.0%}" for share in shares_of_the_line(firmware, image, rate))]
            for rate in (0, 1e-3, 3e-3)
        ]
    method = f"The median of {RUNS} runs of `upload.py` with 64 KiB, to qemu through a line limited to {BAUD} baud."
    publish(PAGE, "upload", ["rate of each edit", "upload", "reading it back"], shares, method)


if __name__ == "__main__":
    main()
