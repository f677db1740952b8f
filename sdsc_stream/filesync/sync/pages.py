"""Long lists travel in pages: messages that hold some of the records, compressed if that makes them shorter."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from ...errors import SyncError
from .conversation import Conversation
from .messages import Reader, varint, zstd

MAX_PAGE = 4 << 20  # bytes, unpacked
MAX_RECORDS = 1_000_000
MAX_TEXT = 64 << 20  # bytes of whole paths, link targets and reasons in one list

_FULL_PAGE = 1 << 20
_IS_COMPRESSED, _HAS_MORE = 1, 2
_FLAG_BITS = 2
_LEVEL = 9
_MAX_WINDOW_LOG = 22

# A record has the same number of fields as all others in its list. A page has all first fields, then all second ones,
# and so on, since like compresses best next to like.
Record = Sequence[bytes]


class Allowance:
    """Bounds the memory that a list from the peer can take."""

    def __init__(self, what: str) -> None:
        self._what, self._records, self._text = what, 0, 0

    def spend(self, text_size: int) -> None:
        self._records += 1
        self._text += text_size
        if self._records > MAX_RECORDS:
            raise SyncError(f"{self._what} has more than the limit of {MAX_RECORDS:,} entries")
        if self._text > MAX_TEXT:
            raise SyncError(f"{self._what} has more than the limit of {MAX_TEXT:,} bytes of paths")


def _page(records: list[Record], flags: int) -> bytes:
    columns = [b"".join(column) for column in zip(*records, strict=True)]
    options: dict[int, int] = {
        zstd.CompressionParameter.compression_level: _LEVEL,
        zstd.CompressionParameter.window_log: _MAX_WINDOW_LOG,
    }
    compressor = zstd.ZstdCompressor(options=options)
    # Each column ends a block, and so gets an entropy code of its own.
    packed = b"".join(compressor.compress(column, compressor.FLUSH_BLOCK) for column in columns) + compressor.flush()
    body = b"".join(columns)
    if len(packed) < len(body):
        body, flags = packed, flags | _IS_COMPRESSED
    return varint(len(records) << _FLAG_BITS | flags) + body


def pages(records: Iterable[Record]) -> Iterator[bytes]:
    page: list[Record] = []
    size = 0
    for record in records:
        if size >= _FULL_PAGE:
            yield _page(page, _HAS_MORE)
            page, size = [], 0
        page.append(record)
        size += sum(map(len, record))
    yield _page(page, 0)


def _unpacked(packed: bytes) -> bytes:
    decompressor = zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: _MAX_WINDOW_LOG})
    try:
        body = decompressor.decompress(packed, MAX_PAGE + 1)
    except zstd.ZstdError as error:
        raise SyncError(f"the peer's list cannot be decompressed: {error}") from None
    if len(body) > MAX_PAGE:
        raise SyncError(f"a page of the peer's list is longer than the limit of {MAX_PAGE:,} bytes")
    if not decompressor.eof or decompressor.unused_data:
        raise SyncError("a page of the peer's list is not one whole zstd frame")
    return body


def receive_pages(read_records: Callable[[Reader, int], None]) -> Conversation[None]:
    """`read_records` is given each page, and the number of records in it."""
    has_more = True
    while has_more:
        reader = Reader((yield None))
        head = reader.number((MAX_RECORDS + 1 << _FLAG_BITS) - 1, "the head of a page")
        count, has_more = head >> _FLAG_BITS, bool(head & _HAS_MORE)
        if has_more and not count:
            raise SyncError("the peer's list has an empty page")
        if head & _IS_COMPRESSED:
            reader = Reader(_unpacked(reader.rest()))
        read_records(reader, count)
        reader.finish()
