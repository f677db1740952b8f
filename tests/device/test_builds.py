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

# Just enough of Arduino to compile and link the sketch.
ARDUINO = """
#include <stddef.h>
#include <stdint.h>
struct { void begin(long) {} int available() { return 0; } int read() { return 0; }
         void write(const uint8_t *, size_t) {} } Serial;
struct { uint8_t read(int) { return 0; } void write(int, uint8_t) {} } EEPROM;
enum { A0 };
int analogRead(int) { return 0; }
unsigned long millis() { return 0; }
void setup(), loop();
int main() { setup(); loop(); }
"""


@pytest.mark.parametrize("target", COMPILERS)
def test_it_compiles_without_warnings(tmp_path, target):
    """The other tests generate code for every target, so only the long run needs the optimiser's warnings here."""
    need(COMPILERS[target][0])
    for features in LEFT_OUT:
        flags = [f"-DSDSC_WITH_{each}=0" for each in features]
        call(*COMPILERS[target], *STRICT, *flags, "-c" if IS_LONG_RUN else "-fsyntax-only", *SOURCES, cwd=tmp_path)


def test_cmake_builds_the_sketch_as_cpp(tmp_path):
    need("cmake", "make", "cc", "c++")
    (tmp_path / "EEPROM.h").write_text(ARDUINO)
    (tmp_path / "sketch.cpp").write_text((DEVICE / "examples" / "Thermometer" / "Thermometer.ino").read_text())
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.13)\nproject(sketch CXX)\nadd_subdirectory({DEVICE} sdsc)\n"
        "add_executable(sketch sketch.cpp)\ntarget_include_directories(sketch PRIVATE .)\n"
        "target_link_libraries(sketch PRIVATE sdsc::sdsc)\n"
    )
    call("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-DSDSC_WITH_PARITY=OFF")
    call("cmake", "--build", tmp_path / "build")
    call(tmp_path / "build" / "sketch")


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
