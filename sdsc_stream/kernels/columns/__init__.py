"""Repairing a parity group's failed frames together, one column of bytes at a time."""
