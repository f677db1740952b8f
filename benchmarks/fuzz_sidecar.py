"""The fuzzer's target for sidecars. Forged headers and records get right CRCs, or the reader would just drop them."""

import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from random import Random
from typing import cast

import sdsc_stream as sdsc
from sdsc_stream import filesync
from sdsc_stream.filesync import SIDECAR_SUFFIX, Condition
from sdsc_stream.filesync.sidecar.layout import HEADER_SIZE, RECORD_OVERHEAD, Kind
from sdsc_stream.filesync.sidecar.records import RECORD_START, Header, pack_record

from .fuzz_choices import Choices, edited

_CRC_SIZE = 4
_FIELDS_SIZE = HEADER_SIZE - 32 - _CRC_SIZE  # what comes before the file's hash
_TIME = 1_600_000_000
_NOISE = Random(0).randbytes(9000)
# Each file, and its overhead.
_FILES = [(_NOISE[:3000], 0.6), (_NOISE, 0.3), (bytes(2000) + _NOISE[:999], 1.0), (_NOISE[:40], 0.08), (b"", 0.08)]

Record = tuple[int, int, bytes]  # kind, index, payload


@contextmanager
def _alone_in_folder(data: bytes) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        path.write_bytes(data)
        os.utime(path, (_TIME, _TIME))
        yield path


@cache
def _good_sidecar(data: bytes, overhead: float) -> tuple[bytes, list[Record]]:
    with _alone_in_folder(data) as path:
        filesync.protect(path, overhead)
        sidecar = Path(f"{path}{SIDECAR_SUFFIX}").read_bytes()
    header = Header.unpack(sidecar[:HEADER_SIZE], "")
    assert header
    records, at = [], HEADER_SIZE
    while at < len(sidecar):
        _, kind, index = RECORD_START.unpack_from(sidecar, at)
        size = header.layout.series[kind].payload_size
        records.append((kind, index, sidecar[at + RECORD_START.size :][:size]))
        at += size + RECORD_OVERHEAD
    return sidecar[:HEADER_SIZE], records


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_SIZE, "big")


def _with_changed_byte(data: bytes, choose: Choices) -> bytes:
    at = choose.below(len(data))
    value = choose.one_of([data[at] + 1, data[at] - 1, 0, 255, choose.below(256)])
    return data[:at] + bytes([value % 256]) + data[at + 1 :]


def _forged(header: bytes, good_records: list[Record], choose: Choices) -> bytes:
    for _ in range(choose.one_of([0, 0, 0, 1, 1, 2])):
        fields = _with_changed_byte(header[:-_CRC_SIZE], choose)
        header = fields + _crc(fields)
    records = [(kind, index, header if kind == Kind.HEADER else payload) for kind, index, payload in good_records]
    for _ in range(choose.below(4)):
        if not records:
            break
        at = choose.below(len(records))
        kind, index, payload = records[at]
        changes: list[list[Record]] = [
            [(kind, index, _with_changed_byte(payload, choose))],
            [(kind, choose.one_of([index ^ 1, 0, 2**32 - 1]), payload)],
            [(choose.below(len(Kind) + 1), index, payload)],
            [records[at], (kind, index, payload[::-1])],
            [],
        ]
        records[at : at + choose.one_of([1, 1, 1, 5, 30])] = choose.one_of(changes)
    marker = _crc(header[:_FIELDS_SIZE])
    # A forged kind may be no member of Kind.
    packed = (pack_record(marker, cast(Kind, kind), index, payload) for kind, index, payload in records)
    return edited(header + b"".join(packed), choose, 2)


def fuzz_sidecar(raw: bytes) -> None:
    """Only a report or a FormatError comes out. A repair gives the exact file, or loses nothing of the old one."""
    choose = Choices(raw)
    data, overhead = choose.one_of(_FILES)
    damaged, is_partial = edited(data, choose, 3), choose.below(4) == 1
    damaged = damaged[: choose.one_of([None, None, None, -100, 10])]
    sidecar = _forged(*_good_sidecar(data, overhead), choose)
    with _alone_in_folder(damaged) as path:
        Path(f"{path}{SIDECAR_SUFFIX}").write_bytes(sidecar)
        _check_repair(path, data, is_partial)


def _check_repair(path: Path, data: bytes, is_partial: bool) -> None:
    damaged = path.read_bytes()
    report = None
    with suppress(sdsc.FormatError):
        assert filesync.verify(path).condition is not Condition.INTACT or damaged == data
        report = filesync.repair_in_place(path, partial=is_partial)
    if report and report.condition is not Condition.PAST_REPAIR:
        assert path.read_bytes() == data and filesync.verify(path).condition is Condition.INTACT
    elif report and report.kept:
        assert is_partial and Path(report.kept).read_bytes() == damaged
    else:
        assert path.read_bytes() == damaged
