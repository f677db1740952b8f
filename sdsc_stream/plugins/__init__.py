"""In a checkout, this points at the folder plugins/. An installation has that folder itself in this place."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[2] / "plugins")]
