import pytest

from ..support import noise


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, which holds one file: data."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").write_bytes(noise(50_000))
    return tmp_path
