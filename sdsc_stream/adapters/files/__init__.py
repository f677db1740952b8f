"""Coded files: `sdsc.open`, and the readers and writers that it returns."""
