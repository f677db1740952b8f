# Every target sets up .venv first. PYTHON picks the interpreter.
PYTHON ?= python3
BIN := .venv/bin
C_SOURCES := $(shell find sdsc_stream/kernels -name '*.c')
C_FILES := $(C_SOURCES) $(shell find sdsc_stream/kernels -name '*.h')
C_FLAGS = -std=gnu11 -O3 -Wall -Wextra -Werror -ffp-contract=off -DPy_LIMITED_API=0x030A0000 \
	-isystem $(shell $(BIN)/python -c "import sysconfig; print(sysconfig.get_path('include'))")
# Plain C11, as MSVC needs it. -pedantic lets extensions pass whose names start with __, so grep looks for those
# in what the preprocessor leaves of our own files.
STANDARD_FLAGS = $(C_FLAGS) -std=c11 -pedantic-errors -Wvla -DSDSC_STANDARD_C
OUR_LINES = awk '/^\# [0-9]+ "/ { ours = /"sdsc_stream\//; next } ours'

.PHONY: demo test lint warnings test-long bench picture soak fuzz dist packages device upload clean
.PHONY: device-fuzz device-decoder-fuzz device-link-fuzz

demo: .venv/installed
	$(BIN)/sdsc demo

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict sdsc_stream plugins/*.py plugins/example_mode/sdsc_checksum_mode.py benchmarks

# Needs Debian's gcc-aarch64-linux-gnu.
warnings: warnings-$(CC) warnings-aarch64-linux-gnu-gcc
	$(CC) $(STANDARD_FLAGS) -fsyntax-only $(C_SOURCES)
	$(CC) $(STANDARD_FLAGS) -E -fdirectives-only $(C_SOURCES) > build/standard.i
	! $(OUR_LINES) build/standard.i | sed 's/__VA_ARGS__//' | grep -E '\b__[A-Za-z]|[_#] *[Pp]ragma'

warnings-%: .venv/installed
	mkdir -p build
	$* $(C_FLAGS) -O1 -shared -fPIC $(C_SOURCES) -o build/$@.so

# The long runs. docs/architecture.md says what each needs, and how long it takes.
test-long: .venv/installed-dev
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -n auto --dist worksteal --timeout 0

bench picture soak fuzz packages device upload: .venv/installed-dev
	$(BIN)/python -m benchmarks.$@ $(PARTS)

# The decoder and the link of device/ under libFuzzer. Each corpus stays in build/, so a second run goes on from the first.
FUZZ_INPUTS ?= 1000000
define fuzz_device
	mkdir -p build/$(1)-corpus
	clang -O2 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -fno-sanitize-coverage=trace-cmp \
		-Idevice/src device/src/*.c tests/device/$(1).c -o build/$(1)
	build/$(1) -runs=$(FUZZ_INPUTS) -max_len=$(2) -len_control=0 -artifact_prefix=build/ build/$(1)-corpus
endef

device-fuzz: device-decoder-fuzz device-link-fuzz

device-decoder-fuzz:
	$(call fuzz_device,fuzz,200)

device-link-fuzz:
	$(call fuzz_device,link_fuzz,500)

dist: .venv/installed-dev
	$(BIN)/python -m build

clean:
	rm -rf .venv build dist *.egg-info sdsc_stream/kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml setup.py $(C_FILES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	$(BIN)/python -m compileall -q sdsc_stream
	touch $@

.venv/installed-dev: pyproject.toml setup.py $(C_FILES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	$(BIN)/python -m compileall -q sdsc_stream
	touch .venv/installed $@
