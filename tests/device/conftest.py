import os

import pytest

from .tools import HERE, INCLUDE, SOURCES, call, need, records_in

SANITIZED = ["cc", "-std=c99", "-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", INCLUDE]


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    """A folder with driver and patterns, under ASan and UBSan. Parallel workers share it."""
    need("cc")
    fcntl = pytest.importorskip("fcntl")
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "device"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "patterns").exists():
            call(*SANITIZED, "-c", *SOURCES, cwd=folder)
            for name in ("driver", "patterns"):
                call(*SANITIZED, HERE / f"{name}.c", *folder.glob("*.o"), "-o", folder / name)
    return folder


@pytest.fixture
def device(programs):
    """Runs a script on the host, and returns its records."""
    env = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}  # the library has no heap, and the check needs ptrace
    return lambda *script: records_in(call(programs / "driver", input=b"".join(script) + b".", env=env).stdout)
