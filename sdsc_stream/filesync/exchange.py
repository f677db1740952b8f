"""The three steps of a repair.

`sign` describes each block of the original. `repair` looks for those blocks in the copy, repairs those that
are slightly damaged, and lists the rest as needed. `patch` takes the needed blocks from the original.

A repaired file is written only if its SHA-256 is the original's. If it is not, there is no telling which
block is wrong, so every block is listed as needed.
"""

import errno
import hashlib
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO

import numpy as np

from ..atomic import StrPath, atomic_output, check_output, write_sparse
from ..errors import FormatError
from ..kernels.common.bits import Array
from .container import Container, Original, write_container
from .locator import Locator
from .report import no_progress
from .signature import DEFAULT_BLOCK_SIZE, Signature, blocks_per_read
from .source import Source

OnProgress = Callable[[int], None]


@dataclass(frozen=True)
class RepairResult:
    """What a repair did, in blocks. The output exists only if none is missing."""

    blocks: int
    mended: int
    patched: int
    missing: int

    @property
    def complete(self) -> bool:
        return not self.missing


class _WrongHash(Exception):
    """The blocks that were put together are not the original."""


def _open_seekable(path: StrPath) -> BinaryIO:
    if stat.S_ISFIFO(os.stat(path).st_mode):  # even opening one can block
        raise OSError(errno.ESPIPE, "this must be a file, not a pipe", os.fspath(path))
    return open(path, "rb")


def _read_block_set(container: Container) -> Array:
    """A flag for each block of the original."""
    blocks = container.original.blocks
    return np.unpackbits(np.frombuffer(container.read((blocks + 7) // 8), np.uint8), count=blocks).view(bool)


def sign(
    file: StrPath,
    signature: StrPath,
    block_size: int = DEFAULT_BLOCK_SIZE,
    *,
    force: bool = False,
    progress: OnProgress = no_progress,
) -> None:
    """Write the signature of a file. Choose blocks that seldom take more than two edits."""
    with open(file, "rb") as source, atomic_output(signature, force, [file]) as output:
        Signature.of(source, block_size, progress).save(output)


def patch(
    file: StrPath, need: StrPath, output: StrPath, *, force: bool = False, progress: OnProgress = no_progress
) -> int:
    """Write the blocks of the file that NEED asks for, and return their number. The file may have grown since."""
    with _open_seekable(file) as source, _open_seekable(need) as need_file:
        container = Container(need_file, "need")
        original = container.original
        mismatch = FormatError(f"{need}: this need file is not for {file}, or that has changed since it was signed")
        if source.seek(0, os.SEEK_END) < original.size:
            raise mismatch
        needed = _read_block_set(container)
        source.seek(0)

        def blocks() -> Iterator[bytes]:
            digest = hashlib.sha256()
            for index, is_needed in enumerate(needed):
                block = source.read(original.block_length(index))
                digest.update(block)
                progress(len(block))
                if is_needed:
                    yield block
            if digest.digest() != original.sha256:
                raise mismatch

        with atomic_output(output, force, [file, need]) as target:
            write_container(target, "patch", original, chain([np.packbits(needed).tobytes()], blocks()))
    return int(needed.sum())


def repair(
    copy: StrPath,
    signature: StrPath,
    output: StrPath,
    *,
    need: StrPath | None = None,
    patch: StrPath | None = None,
    force: bool = False,
    progress: OnProgress = no_progress,
) -> RepairResult:
    """Rebuild the signed file from a copy, and from a patch if there is one.

    If blocks are missing, there is no output, and NEED lists them. The copy is only read.
    """
    inputs = [copy, signature, *([patch] if patch else [])]
    with ExitStack() as stack:
        source = stack.enter_context(Source(copy, any_device=True))
        signature_file, *patch_file = (stack.enter_context(_open_seekable(path)) for path in inputs[1:])
        signed = Signature.load(signature_file)
        original = signed.original
        supply = Container(patch_file[0], "patch") if patch_file else None
        if supply and supply.original != original:
            raise FormatError(f"{patch}: this patch is for another file or block size than {signature}")
        check_output(output, force, inputs)
        supplied = _read_block_set(supply) if supply else np.zeros(original.blocks, bool)

        locator = Locator(source, signed, progress)
        if not supplied.all():
            locator.run()
        needed, mended = locator.missing, int(locator.repaired.sum())
        if supplied[needed].all():
            try:
                with atomic_output(output, force, inputs) as target:
                    for data in _assemble(original, locator, supply, supplied):
                        write_sparse(target, data)
                return RepairResult(original.blocks, mended, int(supplied.sum()), 0)
            except _WrongHash:
                if supplied.all():
                    raise FormatError(f"{signature}: the blocks do not have the hash in this signature") from None
                needed = np.ones_like(needed)  # some block passed its checks by chance, or the copy changed under us
    if need:
        with atomic_output(need, force, inputs) as target:
            write_container(target, "need", original, [np.packbits(needed).tobytes()])
    return RepairResult(original.blocks, mended, 0, int(needed.sum()))


def _assemble(original: Original, locator: Locator, supply: Container | None, supplied: Array) -> Iterator[bytes]:
    """The original, piece by piece: each block from the patch `supply` if that has it, or else from the copy."""
    digest, count = hashlib.sha256(), blocks_per_read(original.block_size)
    for first in range(0, original.blocks, count):
        data = locator.read(first, count)
        if supply and supplied[first : first + count].any():
            patched = bytearray(data)
            for index in np.flatnonzero(supplied[first : first + count]).tolist():
                at, length = index * original.block_size, original.block_length(first + index)
                patched[at : at + length] = supply.read(length)
            data = bytes(patched)
        digest.update(data)
        yield data
    if digest.digest() != original.sha256:
        raise _WrongHash
