import pytest

from sdsc_stream.drivers.aio import closing as async_closing
from sdsc_stream.drivers.blocking import closing


@pytest.fixture
def linger_for(monkeypatch):
    """Gives a closing socket longer to wait for its peer, which a busy machine may hold up beyond the usual limit."""

    def linger_for(seconds):
        for module in (closing, async_closing):
            monkeypatch.setattr(module, "LINGER", seconds)

    return linger_for
