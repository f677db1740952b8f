import asyncio
import ssl
from types import SimpleNamespace

import pytest
import trustme
import uvloop


@pytest.fixture(scope="module")
def libuv_is_set_up():
    """Its first loop opens descriptors that stay for good, and are no leak of ours."""
    uvloop.run(asyncio.sleep(0))


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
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


@pytest.fixture(scope="module")
def tls():
    authority = trustme.CA()
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.issue_cert("example.test").configure_cert(server)
    authority.configure_trust(client)
    return SimpleNamespace(server=server, client=client)
