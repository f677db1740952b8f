"""The command `sdsc`: arguments, display, and the wiring between the layers below.

Each module adds its commands to the parser, and imports what is slow only when one of them runs.
"""

from .main import main

__all__ = ["main"]
