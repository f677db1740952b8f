"""What fuzz.py runs: fuzz_targets.py decoder|kernels [libFuzzer's arguments]."""

import sys
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any

import atheris

with atheris.instrument_imports(include=["sdsc_stream"]):
    import sdsc_stream as sdsc
    from sdsc_stream import kernels
    from sdsc_stream.codes.parity_positions import parity_indexes
    from sdsc_stream.codes.search_plan import search_plan
    from sdsc_stream.wire import BIT_FRAME_SIZES, join_address

_DATA = Random(0).randbytes(700)
_CONFIGS = [sdsc.Config(mode, size, parity, 4) for mode in ("byte", "bit") for size in (64, 256) for parity in (0, 2)]
_WIRES = [sdsc.encode(_DATA, config) for config in _CONFIGS]


def _decoded(wire: bytes, chunk: int) -> list[sdsc.Data]:
    """Decode, and check that the events tile the output."""
    decoder, at, pieces = sdsc.Decoder(), 0, []
    events = [event for start in range(0, len(wire), chunk) for event in decoder.feed(wire[start : start + chunk])]
    for event in events + decoder.finish():
        if not isinstance(event, sdsc.End):
            assert event.offset == at
            at += len(event.data) if isinstance(event, sdsc.Data) else event.length or 0
        if isinstance(event, sdsc.Data):
            pieces.append(event)
    return pieces


def fuzz_decoder(raw: bytes) -> None:
    source = atheris.FuzzedDataProvider(raw)
    pick = source.ConsumeIntInRange
    kind, chunk = pick(0, 2), pick(16, 2000)
    if kind == 0:
        _decoded(source.ConsumeBytes(len(raw)), chunk)
    elif kind == 1:  # an edited stream never gives wrong data
        wire = bytearray(source.PickValueInList(_WIRES))
        for _ in range(pick(0, 30)):
            at = pick(0, len(wire))
            wire[at : at + pick(0, 3) ** 4] = source.ConsumeBytes(pick(0, 3))
        assert all(_DATA.startswith(piece.data, piece.offset) for piece in _decoded(bytes(wire), chunk))
    else:  # frames that pass their CRC, with any address and payload
        mode, frames = _CONFIGS[0].frame_mode, []
        for _ in range(pick(0, 40)):
            address, payload = join_address(pick(0, 3), pick(0, 3), pick(-2, 60)), source.ConsumeBytes(pick(0, 14))
            frames.append(mode.pack(address, payload, len(payload), None))
        _decoded(b"".join(frames), chunk)


def fuzz_kernels(raw: bytes) -> None:
    """Any arguments either raise ValueError or give the same result on both paths."""
    source = atheris.FuzzedDataProvider(raw)
    pick = source.ConsumeIntInRange
    size_class, q, symbol, call = pick(0, 15), pick(1, 257), pick(1, 8), pick(0, 12)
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

    calls: list[Callable[[Any], object]] = [
        lambda k: (k.crc32(data), k.whiten(data, length), k.qary_label(data, q)),
        lambda k: k.qary_correct(data, len(data) + slip, q, (length,) * 7),
        correct_nearby,
        lambda k: k.binary_correct(data, start, stop, stop - start + slip),
        lambda k: k.binary_message(data[: n // 8], n + slip, indexes),
        lambda k: k.binary_encode(search_plan(n), data[: (n - len(parity_indexes(n)) // 2) // 8]),
        lambda k: k.gf_combine(data[:64], data, length),
        lambda k: k.pack_byte_frames(start, data[: length // 2], data[:2000], length, size_class, slip > 0),
        lambda k: k.pack_bit_frames(start, data[: length // 2], data[: 3 * length], length, size_class, search_plan(n)),
        lambda k: (k.unpack_byte_frames(data, start, stop), k.read_byte_header(data, start, stop, size_class)),
        lambda k: k.unpack_bit_frames(data, start, stop, size_class, n, indexes),
        lambda k: k.find_tags(data, start, stop, symbol),
        lambda k: k.count_edits(data[1:], stop - 8, data, start, stop + slip, symbol),
    ]
    results = []
    for path in ("portable", "avx2"):
        with suppress(ValueError):
            if kernels.use(path):
                results.append(calls[call](kernels.active))
    assert all(result == results[0] for result in results)


if __name__ == "__main__":
    assert "fuzz" in sdsc.__file__ and sdsc.backend() != "numpy", "run this through fuzz.py"
    atheris.Setup([sys.argv[0], *sys.argv[2:]], {"decoder": fuzz_decoder, "kernels": fuzz_kernels}[sys.argv[1]])
    atheris.Fuzz()
