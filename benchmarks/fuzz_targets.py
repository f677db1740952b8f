"""What fuzz.py runs: fuzz_targets.py decoder|readers|sidecar|sync|kernels [libFuzzer's arguments]."""

import logging
import os
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any

import atheris

with atheris.instrument_imports(include=["sdsc_stream.version" if "FUZZ_UNTRACED" in os.environ else "sdsc_stream"]):
    import sdsc_stream as sdsc
    from sdsc_stream import kernels
    from sdsc_stream.codes.erasure import FACTORS, column_code
    from sdsc_stream.codes.parity_positions import parity_indexes
    from sdsc_stream.codes.search_plan import search_plan
    from sdsc_stream.lab.channel import Link, RandomChannel
    from sdsc_stream.wire import BIT_FRAME_SIZES

    from .fuzz_streams import TARGETS

_DATA = Random(0).randbytes(700)
_CONFIGS = [sdsc.Config(mode, size, parity, 4) for mode in ("byte", "bit") for size in (64, 256) for parity in (0, 2)]
_WIRES = [sdsc.encode(_DATA, config) for config in (*_CONFIGS, sdsc.Config("compact", 32))]
_WIRES += [RandomChannel(Link(unit, 2e-3, 2e-3, 2e-3)).transmit(wire) for wire in _WIRES for unit in ("byte", "bit")]


def fuzz_kernels(raw: bytes) -> None:
    """Any arguments either raise ValueError or give the same result on both paths."""
    source = atheris.FuzzedDataProvider(raw)
    pick = source.ConsumeIntInRange
    size_class, q, symbol, call = pick(0, 15), pick(1, 257), pick(1, 8), pick(0, 255)
    n, slip, start, length = 8 * BIT_FRAME_SIZES[size_class] - 32, pick(-2, 2), pick(-40, 100), pick(0, 300)
    data = source.ConsumeBytes(pick(0, 300)) * source.PickValueInList([1, 1, 2, 218])
    if pick(0, 1):
        data = source.PickValueInList(_WIRES)[: pick(0, 600)] + data
    stop = 8 * len(data) - pick(-1, 20)
    indexes = parity_indexes(n) if pick(0, 3) else source.ConsumeBytes(pick(0, 12))

    def correct_nearby(k: Any) -> object:
        word = bytes(x % q for x in data[:2000])
        at = min(length, len(word))
        return k.qary_correct(
            word[:at] + data[-1:] * (slip > 0) + word[at + (slip < 0) :], len(word), q, k.qary_label(word, q)
        )

    def match_nearby(k: Any) -> object:
        block = data[:length]
        edited = block[:q] + data[-1:] * max(slip, 0) + block[q - min(slip, 0) :] + data[:symbol]
        return k.match_block(edited, start % 4, 1, len(block), k.block_entries(block, len(block), 22), size_class)

    def correct_columns(k: Any) -> object:
        rows, checks, width = 1 + size_class % 4, symbol, 1 + length % 24
        places = indexes * 9 if q % 2 else b""
        segments = [(row, 0, width, start * row, row, q - 2, slip * row * 3, 0, places) for row in range(rows)]
        known = (data * 9)[: (rows + checks) * width].ljust((rows + checks) * width, b"\0")
        return k.correct_columns(
            data, known, column_code(rows, tuple(range(checks))), checks, width, segments, 20 * length
        )

    aligned, origin = start * (slip == 2) & ~7, max(start, 0) * (slip == 2)
    batch = start, data, slip + 1, symbol - 1, length
    calls: list[Callable[[Any], object]] = [
        lambda k: (k.crc32(data), k.whiten(data, length), k.qary_label(data, q)),
        lambda k: k.qary_correct(data, len(data) + slip, q, (length,) * 7),
        correct_nearby,
        match_nearby,
        lambda k: k.count_intact(data, start, length, k.block_entries(data, length, q % 32), q % 32, slip, symbol),
        lambda k: k.find_crcs(data, length, (data * 1024)[:1024], data[: 1 << symbol], data[: 4 * size_class], q),
        lambda k: k.gather_blocks(data, struct.pack("=2q", start, stop), (data * 16)[:16], length, length + q),
        lambda k: k.binary_correct(data, start, stop, stop - start + slip),
        lambda k: k.binary_message(data[: n // 8], n + slip, indexes),
        lambda k: k.binary_encode(search_plan(n), data[: (n - len(parity_indexes(n)) // 2) // 8]),
        lambda k: k.gf_combine(data[:64], data, length, len(data) % 4),
        lambda k: k.pack_byte_frames([(*batch, None), (*batch, 4 * q)]),
        lambda k: k.pack_bit_frames([(*batch, size_class, search_plan(n))]),
        lambda k: (k.unpack_byte_frames(data, start, stop, q % 2), k.read_byte_header(data, start, stop, size_class)),
        lambda k: k.unpack_bit_frames(data, start, stop, q % 2, size_class, n, indexes),
        lambda k: k.find_tags(data, start, stop, symbol),
        lambda k: k.align_frame(data[1:], data, start, stop - length % 24, stop, symbol, slip),
        lambda k: k.repair_byte_frames(data, aligned, stop, origin, 10**6, q % 2, size_class % 5),
        lambda k: k.repair_bit_frames(data, start * (slip == 2), stop, origin, 10**6, q % 2, size_class, n, indexes),
        lambda k: k.repair_compact_frames(data, aligned, stop, origin, q % 2),
        lambda k: (k.find_compact_tags(data, start, stop), k.unpack_compact_frames(data, aligned, stop, q % 2)),
        lambda k: k.pack_compact_frames([(*batch, None)]),
        lambda k: k.parity_payloads(data, start, stop // 16, length, size_class, slip, FACTORS[: 2 * q]),
        lambda k: k.read_arriving(data, aligned, stop, 8 * length),
        correct_columns,
    ]
    results = []
    for path in ("portable", "avx2"):
        with suppress(ValueError):
            if kernels.use(path):
                results.append(calls[call % len(calls)](kernels.active))
    assert all(result == results[0] for result in results)


if __name__ == "__main__":
    logging.disable()
    assert "fuzz" in sdsc.__file__ and sdsc.backend() != "numpy", "run this through fuzz.py"
    atheris.Setup([sys.argv[0], *sys.argv[2:]], {**TARGETS, "kernels": fuzz_kernels}[sys.argv[1]])
    atheris.Fuzz()
