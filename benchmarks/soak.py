"""`make soak`: the long runs behind docs/guarantees.md. The first wrong result ends it.

`python -m benchmarks.soak NAME...` runs only these parts, and keeps the rows of the others in the table.
`SOAK_FRAMES` sets how many frames of each mode the part `within` takes.
"""

import asyncio
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count
from random import Random

import numpy as np

import sdsc_stream as sdsc
from sdsc_stream import aio, kernels
from sdsc_stream.codes import BinaryCode
from sdsc_stream.codes.search_plan import search_plan
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.patterns import PacketChannel, TwoEditChannel
from sdsc_stream.wire import BIT_FRAME_SIZES

from . import worst_case
from .report import publish, published, require

_FRAMES = 10_000_000
_WITHIN_FRAMES = int(os.environ.get("SOAK_FRAMES", "100000000"))
_WITHIN_BYTES = 2 << 20  # of wire in one such stream
_BATCH = 20_000  # frames in one stream
_CONNECTIONS = 200
_NOTHING_WRONG = "no wrong byte; every loss reported exactly"

Row = tuple[str, str]


def _stream(mode: str, seed: int, parity: int = 0, group: int = 16) -> tuple[sdsc.Config, bytes, bytes]:
    """Most streams have small frames, where the tag, the header and the edges take most of the errors."""
    random = Random(seed)
    config = sdsc.Config(mode, random.choice([64, 64, 64, 96, 128, 256, 1024]), parity, group)
    size = _BATCH * config.payload_size - random.randrange(config.payload_size)
    data = random.choice([random.randbytes(size), bytes(size), (bytes(range(256)) * (size // 256 + 1))[:size]])
    return config, data, sdsc.encode(data, config)


def _events(wire: bytes, decoder: sdsc.Decoder, chunk: int) -> Iterator[sdsc.Data | sdsc.Gap | sdsc.End]:
    for at in range(0, len(wire), chunk):
        yield from decoder.feed(wire[at : at + chunk])
    yield from decoder.finish()


def _within(mode: str, seed: int) -> tuple[int, int]:
    """Most frames are small, where the tag, the header and the edges take most of the errors."""
    random = Random(seed)
    sizes = [32, 33, 41, 58, 97, 128] if mode == "compact" else [64, 96, 128, 256, 1024, 4096]
    config = sdsc.Config(mode, random.choices(sizes, [60, 8, 4, 2, 1, 1])[0])
    frames, encoder = _WITHIN_BYTES // config.block_size, sdsc.Encoder(config)
    size = frames * config.payload_size
    data = random.choice([random.randbytes(size), bytes(size), (bytes(range(256)) * (size // 256 + 1))[:size]])
    symbol_bits = config.frame_mode.symbol_bits
    symbols = worst_case.damaged(encoder.write(data), config.block_size, symbol_bits, seed)
    ending = np.frombuffer(WorstCaseChannel(seed).transmit(encoder.finish()), np.uint8)
    if symbol_bits == 1:
        wire = np.packbits(np.concatenate([symbols, np.unpackbits(ending)])).tobytes()
    else:
        wire = symbols.tobytes() + ending.tobytes()
    decoder = sdsc.Decoder()
    events = list(_events(wire, decoder, random.randrange(5000, 200_000)))
    received = b"".join(event.data for event in events if isinstance(event, sdsc.Data))
    require(received == data and events[-1] == sdsc.End(), f"{mode} mode, seed {seed}: a frame was not repaired")
    require(decoder.stats.repaired > 0.95 * frames, f"{mode} mode, seed {seed}: too few frames were damaged")
    return frames, 0


def _lost_frames(config: sdsc.Config, data: bytes, received: bytes, seed: int) -> int:
    """Decode, and check that each byte is either delivered right or reported as lost."""
    at = delivered = 0
    for event in _events(received, sdsc.Decoder(), Random(seed).randrange(500, 1 << 16)):
        if isinstance(event, sdsc.Data):
            require(event.offset == at and data.startswith(event.data, at), f"{config}, seed {seed}: wrong data")
            at += len(event.data)
            delivered += len(event.data)
        elif isinstance(event, sdsc.Gap) and event == sdsc.Gap(0, None) and event.cause is sdsc.Cause.RESTART:
            pass  # a failed frame that was swapped or repeated in front of the first looks like a torn stream
        elif isinstance(event, sdsc.Gap):
            require(event.offset == at, f"{config}, seed {seed}: a loss was reported in the wrong place")
            at += len(data) - at if event.length is None else event.length
    require(at == len(data), f"{config}, seed {seed}: a loss was not reported exactly")
    return -(-(len(data) - delivered) // config.payload_size)


def _around_limit(seed: int) -> tuple[int, int]:
    """Two edits in every frame and a few more, or in groups from 1 to 16 edits a frame and damaged packets."""
    random = Random(f"limit {seed}")
    mode = random.choice(["byte", "bit"])
    parity, group = random.choice([(0, 16), (0, 16), (1, 8), (2, 16), (3, 16), (4, 16), (8, 44)])
    config, data, wire = _stream(mode, seed, parity, group)
    if parity:
        packet_rate = random.choice([0, 0, 0.003, 0.02])
        wire = PacketChannel(64, packet_rate, packet_rate, packet_rate, seed).transmit(wire)
        edits = 2 ** random.uniform(0, 4)
    else:
        wire = TwoEditChannel(seed).transmit(wire)
        edits = random.choice([0, 0.3, 1, 2])
    rate = edits / (config.block_size * 8 // config.frame_mode.symbol_bits)
    indels = rate * random.choice([1 / 3, 1 / 20])
    received = RandomChannel(Link(mode, indels, indels, rate - 2 * indels), seed).transmit(wire)
    return _BATCH, _lost_frames(config, data, received, seed)


def _attempts(seed: int) -> tuple[int, int]:
    """Blocks of one length: each size of frame in turn, and between them any length at all."""
    random = Random(seed)
    frame_sizes = [8 * size - 32 for size in BIT_FRAME_SIZES]
    n = frame_sizes[seed // 2 % len(frame_sizes)] if seed % 2 else round(2 ** random.uniform(8, 16))
    plan, size, worst = search_plan(n), (BinaryCode(n).k + 7) // 8, 0
    for _ in range(_BATCH):
        word, attempts = kernels.active.binary_encode(plan, random.randbytes(size))
        require(kernels.active.binary_correct(word, 0, n, n) == word, f"n = {n}: not a codeword")
        worst = max(worst, attempts)
    return worst, n


def _until_enough(
    pool: ProcessPoolExecutor, job: Callable[[int], tuple[int, int]], target: int = _FRAMES
) -> tuple[int, int]:
    """Run batches until their first counts add up to the target. Return the sums of both counts."""
    first = second = 0
    for start in count(0, 20):
        for one, other in pool.map(job, range(start, start + 20)):
            first, second = first + one, second + other
        if first >= target:
            break
    return first, second


def _long_stream(mode: str) -> Row:
    encoder, decoder, block = sdsc.Encoder(sdsc.Config(mode, parity=1)), sdsc.Decoder(), os.urandom(1 << 20)
    expected, at, size = block * 3, 0, 4200 << 20
    for sent in range(0, size + 1, len(block)):
        wire = encoder.write(block) if sent < size else encoder.finish()
        for event in decoder.feed(wire[:5000] + wire[5064:]):
            require(not isinstance(event, sdsc.Gap), "the long stream has a gap")
            if isinstance(event, sdsc.Data):
                require(
                    event.offset == at and expected.startswith(event.data, at % len(block)), "the long stream is wrong"
                )
                at += len(event.data)
        if sent == size:
            require(at == size and not decoder.finish(), "the long stream did not end")
    return (
        f"{mode} mode, one stream of {size:,} bytes with a burst in every MiB",
        f"exact; {decoder.stats.rebuilt:,} frames rebuilt",
    )


async def _damage(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, seed: int) -> None:
    channel = WorstCaseChannel(seed)
    with suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(channel.feed(data))
            await writer.drain()
        writer.write(channel.finish())
        writer.write_eof()


async def _connections() -> Row:
    everyone_is_in, echoing, seeds = asyncio.Event(), count(1), count()

    async def echo(reader: aio.StreamReader, writer: aio.StreamWriter) -> None:
        if next(echoing) == _CONNECTIONS:
            everyone_is_in.set()
        writer.write(await reader.read())
        writer.close()

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        await asyncio.gather(_damage(reader, far_writer, next(seeds)), _damage(far_reader, writer, next(seeds)))
        writer.close()
        far_writer.close()

    async def client(seed: int) -> int:
        data, config = Random(seed).randbytes(200_000), sdsc.Config(["byte", "bit"][seed % 2], parity=seed % 3)
        reader, writer = await aio.open_connection("127.0.0.1", noisy.sockets[0].getsockname()[1], config)
        await everyone_is_in.wait()
        writer.write(data)
        writer.write_eof()
        require(await reader.read() == data, "an echo went wrong")
        writer.close()
        await writer.wait_closed()
        return reader.stats.repaired

    server = await aio.start_server(echo, "127.0.0.1", 0, backlog=_CONNECTIONS)
    noisy = await asyncio.start_server(relay, "127.0.0.1", 0, backlog=_CONNECTIONS)
    async with server, noisy:
        repaired = await asyncio.wait_for(asyncio.gather(*map(client, range(_CONNECTIONS))), 300)
    what = f"{_CONNECTIONS} loopback connections at once, 200 kB echoed on each, every frame damaged both ways"
    return what, f"all exact; the clients repaired {sum(repaired):,} frames"


def _within_rows(pool: ProcessPoolExecutor) -> Iterator[Row]:
    for mode in ("byte", "bit", "compact"):
        frames, _ = _until_enough(pool, partial(_within, mode), _WITHIN_FRAMES)
        yield f"{mode} mode, {frames:,} frames, each with an indel and a substitution", "none lost"


def _limit_rows(pool: ProcessPoolExecutor) -> Iterator[Row]:
    frames, lost = _until_enough(pool, _around_limit)
    what = f"byte and bit mode, with and without parity, {frames:,} frames around and past the limit, {lost:,} lost"
    yield what, _NOTHING_WRONG


def _encoder_rows(pool: ProcessPoolExecutor) -> Iterator[Row]:
    results = list(pool.map(_attempts, range(_FRAMES // _BATCH)))
    worst, n = max(results)
    what = f"the binary encoder, {_FRAMES:,} blocks of {len({n for _, n in results})} lengths from 256 to 65536"
    yield what, f"all codewords; at worst {worst} attempts, at n = {n}"


_PARTS: dict[str, Callable[[ProcessPoolExecutor], Iterator[Row]]] = {
    "within": _within_rows,
    "limit": _limit_rows,
    "encoder": _encoder_rows,
    "long": lambda pool: pool.map(_long_stream, ("byte", "bit")),
    "connections": lambda _: iter([asyncio.run(_connections())]),
}


def _identity(row: Sequence[str]) -> str:
    """A new row replaces the one that has the same words, whatever its numbers."""
    return re.sub(r"[\d,]", "", row[0])


def main(names: Sequence[str] = ()) -> None:
    for name in names:
        require(name in _PARTS, f"there is no part {name!r}; the parts are {', '.join(_PARTS)}")
    rows = {_identity(row): row for row in published("guarantees.md", "soak")} if names else {}
    with ProcessPoolExecutor() as pool:
        for name in names or _PARTS:
            for row in _PARTS[name](pool):
                print(*row, sep=": ", flush=True)
                rows[_identity(row)] = list(row)
    publish("guarantees.md", "soak", ["run", "result"], rows.values())


if __name__ == "__main__":
    main(sys.argv[1:])
