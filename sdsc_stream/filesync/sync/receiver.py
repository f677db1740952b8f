"""The end that has the destination. It reads the listing, asks for what it lacks, and reports what it has done."""

from ...errors import SyncError
from .conversation import Conversation
from .journal import Journal
from .listing import receive_listing
from .mirror import Mirror
from .operands import AnyPath, Operand, top_name
from .party import Party
from .reasons import decode_reason
from .result import OnChange, OnProgress, SyncResult
from .transfer import Transfer, find_equal

SPLITS = (2, 4, 8, 16)


class Receiver(Party):
    """Brings `destination` up to date.

    `delete` removes what the source does not have. `checksum` compares even files of equal size and time. `dry_run`
    changes nothing, and reports what would change. `itemize` tells the sender each path that was deleted. A larger
    `split` takes fewer round trips and more bytes.

    With `within`, the path comes from the peer: it is relative to that folder, and cannot lead out of it.
    `expected_source` is the path that the peer was asked to send. A listing with another name at its top is refused.
    """

    def __init__(
        self,
        destination: AnyPath,
        *,
        within: AnyPath | None = None,
        expected_source: AnyPath | None = None,
        delete: bool = False,
        checksum: bool = False,
        dry_run: bool = False,
        itemize: bool = False,
        split: int = 2,
        progress: OnProgress | None = None,
        on_change: OnChange | None = None,
    ) -> None:
        if split not in SPLITS:
            raise ValueError(f"split must be one of {SPLITS}, not {split!r}")
        self._destination = Operand(destination, within)
        self._expected_name = None if expected_source is None else top_name(expected_source)
        self._delete, self._checksum, self._dry_run, self._itemize = delete, checksum, dry_run, itemize or dry_run
        self._split, self._progress, self._on_change = split, progress, on_change
        super().__init__(self._converse(), SyncResult(), speaks_first=False)

    def _converse(self) -> Conversation[None]:
        entries = yield from receive_listing()
        if self._expected_name not in (None, entries[0].path):
            raise SyncError(f"the peer offers '{decode_reason(entries[0].path or b'.')}', which was not asked for")
        journal = Journal(entries, self.result, self._on_change, self._itemize)
        with self._destination.named_in_errors():
            destination = self._destination.open_destination(entries[0], self._dry_run)
        with destination.tree as tree:
            mirror = Mirror(
                destination, entries, journal, delete=self._delete, checksum=self._checksum, dry_run=self._dry_run
            )
            wanted = mirror.prepare()
            missing = wanted = mirror.keep_equal(wanted, (yield from find_equal(wanted)))
            if not self._dry_run:
                missing = yield from Transfer(tree, mirror, journal, self._split, self._progress).fetch(wanted)
            mirror.finish(missing)
        yield from journal.summary(requested=[] if self._dry_run else [file.number for file in wanted])
