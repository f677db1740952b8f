"""Whole programs that put the codec between other programs: `connect`, `serve` and `tunnel`."""
