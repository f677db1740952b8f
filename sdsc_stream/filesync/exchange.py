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

from bitarray import bitarray
from bitarray.util import subset, zeros

from ..atomic import StrPath, atomic_output, check_output
from ..codes.binary import unpack_bits
from ..errors import FormatError
from .container import Container, Original, write_container
from .locator import Locator
from .signature import DEFAULT_BLOCK_SIZE, Signature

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


def _no_progress(_: int) -> None:
    pass


def _open_seekable(path: StrPath) -> BinaryIO:
    if stat.S_ISFIFO(os.stat(path).st_mode):  # even opening one can block
        raise OSError(errno.ESPIPE, "this must be a file, not a pipe", os.fspath(path))
    return open(path, "rb")


def _read_block_set(container: Container) -> bitarray:
    """One bit for each block of the original."""
    blocks = container.original.blocks
    return unpack_bits(container.read((blocks + 7) // 8))[:blocks]


def sign(
    file: StrPath,
    signature: StrPath,
    block_size: int = DEFAULT_BLOCK_SIZE,
    *,
    force: bool = False,
    progress: OnProgress = _no_progress,
) -> None:
    """Write the signature of a file. Choose blocks that seldom take more than one edit."""
    with open(file, "rb") as source, atomic_output(signature, force, [file]) as output:
        Signature.of(source, block_size, progress).save(output)


def patch(
    file: StrPath, need: StrPath, output: StrPath, *, force: bool = False, progress: OnProgress = _no_progress
) -> int:
    """Write the blocks of the file that NEED asks for, and return their number."""
    with _open_seekable(file) as source, _open_seekable(need) as need_file:
        container = Container(need_file, "need")
        original = container.original
        mismatch = FormatError(f"{need}: this need file is not for {file}, or that has changed since it was signed")
        if source.seek(0, os.SEEK_END) != original.size:
            raise mismatch
        needed = _read_block_set(container)
        source.seek(0)

        def blocks() -> Iterator[bytes]:
            digest = hashlib.sha256()
            for is_needed in needed:
                block = source.read(original.block_size)
                digest.update(block)
                progress(len(block))
                if is_needed:
                    yield block
            if digest.digest() != original.sha256:
                raise mismatch

        with atomic_output(output, force, [file, need]) as target:
            write_container(target, "patch", original, chain([needed.tobytes()], blocks()))
    return needed.count()


def repair(
    copy: StrPath,
    signature: StrPath,
    output: StrPath,
    *,
    need: StrPath | None = None,
    patch: StrPath | None = None,
    force: bool = False,
    progress: OnProgress = _no_progress,
) -> RepairResult:
    """Rebuild the signed file from a copy, and from a patch if there is one.

    If blocks are missing, there is no output, and NEED lists them. The copy is only read.
    """
    inputs = [copy, signature, *([patch] if patch else [])]
    with ExitStack() as stack:
        copy_file, signature_file, *patch_file = (stack.enter_context(_open_seekable(path)) for path in inputs)
        signed = Signature.load(signature_file)
        original = signed.original
        supply = Container(patch_file[0], "patch") if patch_file else None
        if supply and supply.original != original:
            raise FormatError(f"{patch}: this patch is for another file or block size than {signature}")
        check_output(output, force, inputs)
        supplied = _read_block_set(supply) if supply else zeros(original.blocks, "big")

        locator = Locator(copy_file, signed, progress)
        if not supplied.all():
            locator.run()
        needed = locator.missing()
        if subset(needed, supplied):
            try:
                with atomic_output(output, force, inputs) as target:
                    _assemble(target, original, locator, supply, supplied)
                return RepairResult(original.blocks, locator.repaired_blocks, supplied.count(), 0)
            except _WrongHash:
                if supplied.all():
                    raise FormatError(f"{signature}: the blocks do not have the hash in this signature") from None
                needed.setall(1)  # some block passed its checks by chance, or the copy changed under us
    if need:
        with atomic_output(need, force, inputs) as target:
            write_container(target, "need", original, [needed.tobytes()])
    return RepairResult(original.blocks, locator.repaired_blocks, 0, needed.count())


def _assemble(
    target: BinaryIO, original: Original, locator: Locator, supply: Container | None, supplied: bitarray
) -> None:
    """Write each block, from the patch `supply` if that has it, or else from the copy."""
    digest = hashlib.sha256()
    for index, is_supplied in enumerate(supplied):
        block = supply.read(original.block_length(index)) if supply and is_supplied else locator.block(index)
        if block is None:
            raise _WrongHash
        digest.update(block)
        target.write(block)
    if digest.digest() != original.sha256:
        raise _WrongHash
