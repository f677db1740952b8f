"""The end that has the source. It lists that, and then answers the receiver's requests."""

from collections.abc import Iterator, Sequence

from ...errors import SyncError
from .conversation import Conversation
from .delta import send_batch
from .journal import Journal
from .listing import Entry, Kind, send_listing
from .messages import Reader, counted, runs
from .meter import Meter
from .operands import AnyPath, Operand
from .party import Party
from .reading import TreeFile
from .reasons import encode_reason
from .result import OnChange, OnProgress, SyncResult
from .scan import scan
from .steps import ATTEMPTS, Step, batches
from .tree import Tree


class Sender(Party):
    """Offers a file, a folder, or with a trailing slash a folder's contents.

    With `within`, the path comes from the peer: it is relative to that folder, and cannot lead out of it.
    """

    def __init__(
        self,
        source: AnyPath,
        *,
        within: AnyPath | None = None,
        progress: OnProgress | None = None,
        on_change: OnChange | None = None,
    ) -> None:
        self._source, self._progress, self._on_change = Operand(source, within), progress, on_change
        self._entries: list[Entry] = []
        self._fingerprints: list[int] = []
        super().__init__(self._converse(), SyncResult(), speaks_first=True)

    def _converse(self) -> Conversation[None]:
        with self._source.named_in_errors():
            tree, top = self._source.open_source()
        with tree:
            with self._source.named_in_errors():
                yield from send_listing(self._scan(tree, top))
            yield from self._answer(tree, Journal(self._entries, self.result, self._on_change))

    def _scan(self, tree: Tree, top: bytes) -> Iterator[Entry]:
        for entry, fingerprint in scan(tree, top):
            self._entries.append(entry)
            self._fingerprints.append(fingerprint)
            yield entry

    def _answer(self, tree: Tree, journal: Journal) -> Conversation[None]:
        requested: list[int] = []
        earliest = 0
        while True:
            reader = Reader((yield None))
            step = Step(reader.number(Step.SUMMARY, "a step"))
            if step < earliest:
                raise SyncError("the peer asks for a step twice, or out of order")
            if step is Step.SUMMARY:
                yield from journal.read_summary(reader, requested)
                return
            earliest = step + 1
            numbers = reader.runs(len(self._entries), "a file's number")
            reader.finish()
            if any(self._entries[number].kind is not Kind.FILE for number in numbers):
                raise SyncError("the peer asks for something that was not offered as a file")
            if step is Step.FIRST_ATTEMPT:
                requested = numbers
            if step in ATTEMPTS:
                yield from self._send_files(tree, journal, numbers, ATTEMPTS.index(step))
            else:
                for batch in batches(numbers):
                    yield b"".join(file.digest(step is Step.SAMPLE) for file in self._files(tree, batch))

    def _send_files(self, tree: Tree, journal: Journal, numbers: list[int], attempt: int) -> Conversation[None]:
        meter = Meter(None if attempt else self._progress, sum(self._entries[number].size for number in numbers))
        for batch in batches(numbers):
            files = self._files(tree, batch)
            yield from send_batch(files, attempt, meter.advance)
            failures = {place: encode_reason(file.failure) for place, file in enumerate(files) if file.failure}
            for place, reason in failures.items():
                journal.failed_at_sender(batch[place], reason)
            yield runs(failures) + b"".join(map(counted, failures.values()))

    def _files(self, tree: Tree, numbers: Sequence[int]) -> list[TreeFile]:
        tree.release()
        return [
            TreeFile(tree, self._entries[number].path, self._entries[number].size, self._fingerprints[number])
            for number in numbers
        ]
