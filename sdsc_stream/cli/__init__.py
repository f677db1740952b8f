"""The command `sdsc`: arguments and display only.

Each module adds its commands to the parser, and imports what is slow only when one of them runs.
"""

from .main import main

__all__ = ["main"]
