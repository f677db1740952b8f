"""The repair of a drifted copy beside rsync: bytes sent both ways, each tool at its best block size."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random

from .report import SDSC, require

_SIZE = 16 << 20
_OUR_BLOCKS = (1024, 1536, 2048, 4096, 8192, 16384, 32768)
_RSYNC_BLOCKS = (128, 192, 256, 384, 512, 768, 1024, 1536, 2048)


def _drifted(data: bytes, edits: int) -> bytes:
    random, copy = Random(edits), bytearray(data)
    for i, at in enumerate(sorted(random.sample(range(len(data)), edits), reverse=True)):
        other = bytes([data[at] ^ random.randrange(1, 256)])
        copy[at : at + 1] = [b"", other + data[at : at + 1], other][i % 3]
    return bytes(copy)


def _ours(folder: Path, block_size: int) -> tuple[int, int, float]:
    """The bytes exchanged, the block size, and the time of `sign` and the first `repair`."""

    def sdsc(*words: str) -> int:
        return subprocess.run([SDSC, *words], cwd=folder, capture_output=True).returncode

    exchanged = [folder / name for name in ("sig", "need", "patch")]
    for path in (*exchanged, folder / "out"):
        path.unlink(missing_ok=True)
    started = time.perf_counter()
    sdsc("sign", "file", "-o", "sig", "--block-size", str(block_size))
    incomplete = sdsc("repair", "copy", "sig", "-o", "out", "--need", "need")
    seconds = time.perf_counter() - started
    if incomplete:
        sdsc("patch", "file", "need", "-o", "patch")
        sdsc("repair", "copy", "sig", "-o", "out", "--patch", "patch")
    require((folder / "out").read_bytes() == (folder / "file").read_bytes(), "a repair went wrong")
    return sum(path.stat().st_size for path in exchanged if path.exists()), block_size, seconds


def _rsync(folder: Path, block_size: int) -> tuple[int, int]:
    (folder / "target").write_bytes((folder / "copy").read_bytes())
    command = [
        "rsync",
        "-z",
        "--no-whole-file",
        "--ignore-times",
        "--stats",
        "--no-h",
        f"-B{block_size}",
        "file",
        "target",
    ]
    report = subprocess.check_output(command, cwd=folder, text=True)
    require((folder / "target").read_bytes() == (folder / "file").read_bytes(), "rsync went wrong")
    return sum(map(int, re.findall(r"Total bytes \w+: (\d+)", report))), block_size


def rows() -> Iterator[tuple[object, ...]]:
    data = Random(0).randbytes(_SIZE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "file").write_bytes(data)
        for edits in (100, 2000):
            (folder / "copy").write_bytes(_drifted(data, edits))
            ours, our_block, seconds = min(_ours(folder, size) for size in _OUR_BLOCKS)
            theirs, their_block = min(_rsync(folder, size) for size in _RSYNC_BLOCKS)
            yield (
                f"{edits} edits",
                f"{ours:,}",
                our_block,
                f"{theirs:,}",
                their_block,
                f"{ours / theirs:.2f}",
                f"{seconds:.2f} s",
            )
        (folder / "copy").write_bytes(Random(1).randbytes(_SIZE))
        ours, our_block, seconds = _ours(folder, 2048)
        yield "an unrelated file", f"{ours:,}", our_block, "", "", "", f"{seconds:.2f} s"
