"""The C library compiles cleanly everywhere, its manifests are true, and it keeps its budgets."""

import json

import pytest

from sdsc_stream.version import VERSION

from ..support import IS_LONG_RUN
from .tools import DEVICE, HERE, INCLUDE, SOURCES, call, need

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wundef", "-Wcast-qual", "-Werror"]
COMPILERS = {
    "host": ["cc", "-std=c99", "-O2"],
    "c++": ["c++", "-xc++", "-std=c++11"],
    "arm": ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-ffreestanding", "-std=c99", "-Os"],
    "avr": ["avr-gcc", "-mmcu=atmega328p", "-std=c99", "-Os"],
}
LEFT_OUT = [[], ["BYTE_MODE", "PARITY"], ["COMPACT_MODE"]]
if IS_LONG_RUN:
    COMPILERS["clang"] = ["clang", "-std=c99", "-O2"]
    LEFT_OUT += [["BYTE_MODE"], ["PARITY"], ["COMPACT_MODE", "PARITY"]]

PROGRAM = """
#include <sdsc.h>
int main() { static uint8_t buffer[2]; sdsc_queue queue; return !sdsc_queue_init(&queue, buffer, sizeof buffer); }
"""


@pytest.mark.parametrize("target", COMPILERS)
def test_it_compiles_without_warnings(tmp_path, target):
    """The other tests generate code for every target, so only the long run needs the optimiser's warnings here."""
    need(COMPILERS[target][0])
    for features in LEFT_OUT:
        flags = [f"-DSDSC_WITH_{each}=0" for each in features]
        call(*COMPILERS[target], *STRICT, *flags, "-c" if IS_LONG_RUN else "-fsyntax-only", *SOURCES, cwd=tmp_path)


def test_cmake_builds_it_into_a_cpp_program(tmp_path):
    need("cmake", "make", "cc", "c++")
    (tmp_path / "program.cpp").write_text(PROGRAM)
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.13)\nproject(program CXX)\nadd_subdirectory({DEVICE} sdsc)\n"
        "add_executable(program program.cpp)\ntarget_link_libraries(program PRIVATE sdsc::sdsc)\n"
    )
    call("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-DSDSC_WITH_PARITY=OFF")
    call("cmake", "--build", tmp_path / "build")
    call(tmp_path / "build" / "program")


def test_the_manifests_name_this_version():
    properties = dict(line.split("=", 1) for line in (DEVICE / "library.properties").read_text().splitlines())
    assert properties["version"] == json.loads((DEVICE / "library.json").read_text())["version"] == VERSION
    assert f"project(sdsc VERSION {VERSION} " in (DEVICE / "CMakeLists.txt").read_text()


def test_the_fuzz_target_still_compiles():
    need("cc")
    call("cc", "-std=c99", "-Wall", "-Werror", "-fsyntax-only", INCLUDE, HERE / "fuzz.c")


@pytest.mark.parametrize(("build", "flash"), [("BYTE", 6 * 1024), ("COMPACT", 3 * 1024)])
def test_the_budgets_on_a_cortex_m0(build, flash):
    need("arm-none-eabi-gcc")
    from benchmarks import device as benchmark

    device = benchmark.Device(getattr(benchmark, build))
    speeds = benchmark.speeds(device, frames=2)
    assert device.flash <= flash
    assert device.ram <= 1280
    assert speeds.encode <= 100
    assert max(speeds.decode, speeds.decode_bytewise) <= 60
