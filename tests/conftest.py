import asyncio
import gc
import os
import signal
import ssl
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest
import trustme
import uvloop
from hypothesis import HealthCheck, settings

from sdsc_stream import kernels
from sdsc_stream.drivers import clock

from .support import ROOT

FIRST_RELEASE, RETRANSMITTING_RELEASE = "4791650", "f134452"

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **common)
settings.register_profile("long", max_examples=2000, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# Under nohup or in the background these are ignored, and the commands that the tests signal would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
# The tests start hundreds of commands, and in each, numpy would spin up threads that nothing here uses.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    if sys.version_info < (3, 11):  # it warns so after every abort
        config.addinivalue_line("filterwarnings", "ignore:unclosed transport .*_SSLProtocolTransport:ResourceWarning")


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


def _unpacked(commit, tmp_path_factory):
    """A folder in which `python -m sdsc_stream` runs that commit, on numpy."""
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this needs the project's git history")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The first release."""
    return _unpacked(FIRST_RELEASE, tmp_path_factory)


@pytest.fixture(scope="session")
def retransmitting_release(tmp_path_factory):
    """The first release that has `retransmit`."""
    return _unpacked(RETRANSMITTING_RELEASE, tmp_path_factory)


@pytest.fixture
def no_leaks():
    """Fails a test that leaves a thread or a descriptor behind."""

    def census():
        gc.collect()
        return threading.active_count(), len(os.listdir("/dev/fd"))

    before = census()
    gc.freeze()  # or the next collections would walk all that earlier tests have left
    yield
    deadline = time.monotonic() + 3
    while (excess := [now > then for now, then in zip(census(), before, strict=True)]) != [False, False]:
        assert time.monotonic() < deadline, f"leaked (threads, descriptors): {excess}"
        time.sleep(0.01)


@pytest.fixture(scope="session")
def libuv_is_set_up():
    """Its first loop opens descriptors that stay for good, and are no leak of ours."""
    uvloop.run(asyncio.sleep(0))


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request, libuv_is_set_up):
    """Runs a coroutine, and fails if anything reached the loop's exception handler."""

    def run(coroutine):
        async def watched():
            asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
            result = await asyncio.wait_for(coroutine, 30)
            await asyncio.sleep(0.01)
            return result

        complaints = []
        result = (uvloop if request.param == "uvloop" else asyncio).run(watched())
        assert not complaints
        return result

    return run


@pytest.fixture(scope="session")
def tls():
    authority = trustme.CA()
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.issue_cert("example.test").configure_cert(server)
    authority.configure_trust(client)
    return SimpleNamespace(server=server, client=client)


@pytest.fixture
def skip_time(monkeypatch):
    """Puts the drivers' clock forward, so that real threads and loops meet a long timeout without a long wait."""
    skipped = []
    monkeypatch.setattr(clock, "now", lambda: time.monotonic() + sum(skipped))
    return skipped.append
