import pytest

from sdsc_stream.adapters import async_closing, linger, live, sockets


@pytest.fixture
def linger_for(monkeypatch):
    """Gives a closing socket longer to wait for its peer, which a busy machine may hold up beyond the usual limit."""
    assert linger.LINGER > live.PARITY_DELAY

    def linger_for(seconds):
        for module in (sockets, async_closing):
            monkeypatch.setattr(module, "LINGER", seconds)

    return linger_for
