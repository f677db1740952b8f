"""What has happened in a sync, and the summary in which the receiver tells the sender. Each end keeps a journal."""

from collections.abc import Iterator, Sequence

from ...errors import SyncError
from .conversation import Conversation
from .listing import Entry, Kind, shown
from .messages import Reader, counted, runs, varint
from .pages import MAX_PAGE, Allowance, pages, receive_pages
from .reasons import MAX_REASON, decode_reason, encode_reason, reason_of
from .result import Change, OnChange, Problem, SyncResult
from .steps import Step

_MAX_DELETED = 1 << 32


class Journal:
    """Fills in a result, and tells `on_change`. With `itemize`, the summary names what was deleted."""

    def __init__(
        self, entries: Sequence[Entry], result: SyncResult, on_change: OnChange | None, itemize: bool = False
    ) -> None:
        self._entries, self._result, self._on_change, self._itemize = entries, result, on_change, itemize
        self._changes: dict[int, Change] = {}
        self._notes: list[tuple[bytes, bytes]] = []  # for the summary: a path, and a reason unless it was deleted
        for number, entry in enumerate(entries):
            result.listed += entry.kind in (Kind.FILE, Kind.LINK)
            if entry.kind is Kind.SPECIAL:
                result.skipped.append(shown(entry.path))
            elif entry.kind is Kind.FAILED:
                self.failed_at_sender(number, entry.text)

    def changed(self, number: int, change: Change) -> None:
        entry = self._entries[number]
        self._changes[number] = change
        if change is not Change.TOUCHED and entry.kind is not Kind.FOLDER:
            self._result.updated += 1
            self._result.updated_size += entry.size
        self._tell(change, entry.path)

    def deleted(self, path: bytes) -> None:
        self._result.deleted += 1
        if self._itemize:
            self._notes.append((path, b""))
        self._tell(Change.DELETED, path)

    def failed_at_sender(self, number: int, reason: bytes) -> None:
        self._add_problem(self._entries[number].path, reason)

    def failed(self, what: int | bytes, reason: str) -> None:
        """A failure at the receiver, of an entry or of a path that is not in the listing."""
        note = self._entries[what].path if isinstance(what, int) else what, encode_reason(reason)
        self._notes.append(note)
        self._add_problem(*note)

    def summary(self, requested: Sequence[int]) -> Iterator[bytes]:
        """The sender knows which files were `requested`, so it is told only how the written ones differ from those."""
        written = sorted(number for number, change in self._changes.items() if change is not Change.TOUCHED)
        self._result.problems.sort()
        yield (
            varint(Step.SUMMARY)
            + runs(set(written).symmetric_difference(requested))
            + runs(place for place, number in enumerate(written) if self._changes[number] is Change.CREATED)
            + runs(self._changes.keys() - written)
            + varint(self._result.deleted << 1 | bool(self._notes))
        )
        if self._notes:
            yield from pages([counted(path) + counted(reason)] for path, reason in self._notes)

    def read_summary(self, reader: Reader, requested: Sequence[int]) -> Conversation[None]:
        written = sorted(set(reader.runs(len(self._entries), "the written files")).symmetric_difference(requested))
        created = reader.runs(len(written), "the created files")
        changes = dict.fromkeys(reader.runs(len(self._entries), "the touched files"), Change.TOUCHED)
        changes |= dict.fromkeys(written, Change.UPDATED) | {written[place]: Change.CREATED for place in created}
        self._result.deleted, has_notes = divmod(reader.number(2 * _MAX_DELETED + 1, "the number of deletions"), 2)
        reader.finish()
        for number in sorted(changes):
            self.changed(number, changes[number])
        allowance, unnamed_deletions = Allowance("the peer's list of problems"), self._result.deleted

        def read_notes(page: Reader, count: int) -> None:
            nonlocal unnamed_deletions
            for _ in range(count):
                path, reason = page.counted(MAX_PAGE, "a path"), page.counted(MAX_REASON, "a reason")
                if reason:
                    allowance.spend(len(path) + len(reason))
                    self._add_problem(path, reason)
                elif unnamed_deletions:
                    unnamed_deletions -= 1
                    self._tell(Change.DELETED, path)
                else:
                    raise SyncError("the peer names more deletions than it has counted")

        if has_notes:
            yield from receive_pages(read_notes)
        self._result.problems.sort()

    def _add_problem(self, path: bytes, reason: bytes) -> None:
        self._result.problems.append(Problem(shown(path), decode_reason(reason)))

    def _tell(self, change: Change, path: bytes) -> None:
        try:
            if self._on_change:
                self._on_change(change, shown(path))
        except OSError as error:  # such as a closed pipe, which must not pass for a failure of this path
            raise SyncError(f"a change cannot be reported: {reason_of(error)}") from error
