"""Packing frames of each mode, and unpacking those that are intact."""
