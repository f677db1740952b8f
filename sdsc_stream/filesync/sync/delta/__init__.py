"""Sends a batch of files to a receiver that has old copies of them. It knows no names, and opens no file.

In a few rounds the receiver finds which ranges of the files it has already (rounds.py). The sender then sends the rest,
compressed, with a strong hash of each file (frames.py). All files of a batch share the rounds.
"""

from .receiving import receive_batch
from .sending import send_batch

__all__ = ["receive_batch", "send_batch"]
