import pytest

from .made_up_time import Clock


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)
