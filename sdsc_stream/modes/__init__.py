"""Modes: the ways to put a payload in a frame and to get it back. They know nothing of streams.

Another distribution adds one by naming a `Mode` subclass in the entry-point group "sdsc_stream.modes".
"""

from .mode import FIELDS_SIZE, Mode, Run, seal, sealed_length, unseal

__all__ = ["FIELDS_SIZE", "Mode", "Run", "seal", "sealed_length", "unseal"]
