"""The receiver's requests: for hashes of the files that may be equal, and for the content of the others."""

from collections.abc import Sequence

from .conversation import Conversation
from .delta import receive_batch
from .delta.files import DIGEST_SIZE
from .incoming import Incoming
from .journal import Journal
from .leftovers import remove_draft
from .messages import Reader
from .meter import Meter
from .mirror import Mirror, Wanted
from .publisher import Publisher
from .reading import NO_DIGEST, TreeFile
from .reasons import MAX_REASON
from .result import OnProgress
from .steps import ATTEMPTS, Step, batches, opening
from .tree import Tree

_WORTH_SAMPLING = 32 << 20  # bytes. Hashing less takes no longer than the round trip that might save it.


def _matching(step: Step, files: Sequence[Wanted]) -> Conversation[set[int]]:
    """The numbers of the files whose hash is the same at both ends."""
    if files:
        yield opening(step, [file.number for file in files])
    equal = set()
    for batch in batches(files):
        # The sender is hashing the same files meanwhile.
        digests = [file.old.digest(step is Step.SAMPLE) if file.old else NO_DIGEST for file in batch]
        reader = Reader((yield None))
        for file, digest in zip(batch, digests, strict=True):
            if reader.take(DIGEST_SIZE, "a hash") == digest != NO_DIGEST:
                equal.add(file.number)
        reader.finish()
    return equal


def find_equal(wanted: Sequence[Wanted]) -> Conversation[set[int]]:
    """The numbers of the files that the destination has already."""
    candidates = [file for file in wanted if file.may_be_equal]
    sampled = [file for file in candidates if file.entry.size >= _WORTH_SAMPLING and not file.has_same_time]
    unequal = {file.number for file in sampled} - (yield from _matching(Step.SAMPLE, sampled))
    return (yield from _matching(Step.HASH, [file for file in candidates if file.number not in unequal]))


class Transfer:
    """Fetches files, and tries again for those whose strong hash does not match."""

    def __init__(self, tree: Tree, mirror: Mirror, journal: Journal, split: int, progress: OnProgress | None) -> None:
        self._tree, self._leftovers, self._journal = tree, mirror.leftovers, journal
        self._split, self._progress = split, progress
        self._publisher = Publisher(tree, mirror, journal)
        self._near_misses: dict[int, TreeFile] = {}  # drafts with a wrong hash: the best copy for the next attempt

    def fetch(self, wanted: list[Wanted]) -> Conversation[list[Wanted]]:
        """Returns the files that did not arrive. The journal has the reasons."""
        partial = {file.number: drafts for file in wanted if (drafts := self._leftovers.useful_for(file.entry.path))}
        pending = wanted
        for attempt, step in enumerate(ATTEMPTS):
            if not pending:
                break
            yield opening(step, [file.number for file in pending])
            meter = Meter(None if attempt else self._progress, sum(file.entry.size for file in pending))
            files, pending = pending, []
            for batch in batches(files):
                targets = [
                    Incoming(self._tree, file, self._copies(file, step, partial), meter, self._publisher.add)
                    for file in batch
                ]
                pending += yield from self._fetch_batch(targets, attempt)
        for file in pending:
            self._journal.failed(file.number, f"its hash did not match in {len(ATTEMPTS)} attempts")
            self._drop_near_miss(file)
        self._publisher.finish()
        return [file for file in wanted if file.number not in self._publisher.published]

    def _copies(self, file: Wanted, step: Step, partial: dict[int, list[TreeFile]]) -> list[TreeFile]:
        if step is Step.LAST_ATTEMPT:
            return []
        drafts = partial.get(file.number, []) if step is Step.FIRST_ATTEMPT else [self._near_misses[file.number]]
        return [*drafts, file.old] if file.old else drafts

    def _fetch_batch(self, targets: list[Incoming], attempt: int) -> Conversation[list[Wanted]]:
        """Returns the files that are worth another attempt."""
        self._tree.release()
        try:
            yield from receive_batch(targets, attempt, self._split)
            reader = Reader((yield None))
        finally:
            for target in targets:
                target.close()
            self._tree.release()
            self._publisher.publish()
        failures = {
            place: reader.counted(MAX_REASON, "a reason") for place in reader.runs(len(targets), "a failed file")
        }
        reader.finish()
        again = []
        for place, target in enumerate(targets):
            file = target.wanted
            self._drop_near_miss(file)
            if place in failures:
                self._journal.failed_at_sender(file.number, failures[place])
                if target.written and not target.is_whole:
                    target.discard()
            elif target.failure:
                self._journal.failed(file.number, target.failure)
            elif target.written and not target.is_whole:
                self._near_misses[file.number] = target.written
                again.append(file)
        return again

    def _drop_near_miss(self, file: Wanted) -> None:
        if draft := self._near_misses.pop(file.number, None):
            remove_draft(self._tree, draft.path)
