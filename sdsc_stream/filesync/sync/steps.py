"""After the listing, the receiver leads. Each step begins with a message that names it and the files that it is for."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import TypeVar

from .delta.files import MAX_BATCH
from .messages import runs, varint

_Item = TypeVar("_Item")


class Step(IntEnum):
    """Any but the last may be left out. None comes twice, which bounds the work that a receiver can ask for."""

    SAMPLE = 0  # hashes of pieces of large files: where these differ, neither end need hash the whole file
    HASH = 1
    FIRST_ATTEMPT = 2
    SECOND_ATTEMPT = 3
    LAST_ATTEMPT = 4  # makes no use of a copy, so that nothing can match falsely
    SUMMARY = 5


ATTEMPTS = (Step.FIRST_ATTEMPT, Step.SECOND_ATTEMPT, Step.LAST_ATTEMPT)


def opening(step: Step, numbers: Sequence[int]) -> bytes:
    return varint(step) + runs(numbers)


def batches(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    for start in range(0, len(items), MAX_BATCH):
        yield items[start : start + MAX_BATCH]
