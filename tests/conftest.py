import gc
import os
import signal
import subprocess
import threading
import time

import pytest
from hypothesis import HealthCheck, settings

from sdsc_stream import kernels

from .support import ROOT

FIRST_RELEASE = "4791650"

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **common)
settings.register_profile("long", max_examples=2000, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# Under nohup or in the background these are ignored, and the commands that the tests signal would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


def _run_on(name):
    before = kernels.backend()
    if not kernels.use(name):
        pytest.skip(f"the {name} kernels cannot run here")
    yield name
    kernels.use(before)


@pytest.fixture(params=kernels.BACKENDS)
def code_path(request):
    """Each implementation of the kernels in turn."""
    yield from _run_on(request.param)


@pytest.fixture(params=["compiled", "numpy"])
def backend(request):
    """The best compiled path, and numpy."""
    before = kernels.backend()
    name = request.param if request.param == "numpy" else "avx2" if kernels.use("avx2") else "portable"
    kernels.use(before)
    yield from _run_on(name)


@pytest.fixture(params=["byte", "bit"])
def mode(request):
    return request.param


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The first release, as a folder in which `python -m sdsc_stream` runs it, on numpy."""
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this needs the project's git history")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@pytest.fixture
def no_leaks():
    """Fails a test that leaves a thread or a descriptor behind."""

    def census():
        gc.collect()
        return threading.active_count(), len(os.listdir("/dev/fd"))

    before = census()
    yield
    deadline = time.monotonic() + 3
    while (excess := [now > then for now, then in zip(census(), before, strict=True)]) != [False, False]:
        assert time.monotonic() < deadline, f"leaked (threads, descriptors): {excess}"
        time.sleep(0.05)
