"""A batch in memory."""

from collections import deque
from dataclasses import dataclass, field

from sdsc_stream.filesync.sync.delta import receive_batch, send_batch


class Memory:
    def __init__(self, data):
        self.data, self.size, self.bytes_read = data, len(data), 0

    def read(self, offset, size):
        assert 0 <= offset <= offset + size <= self.size
        self.bytes_read += size
        return self.data[offset : offset + size]

    def is_as_offered(self):
        return True


class Wanted:
    def __init__(self, size, copy):
        self.size, self.copy, self.written, self.is_whole = size, Memory(copy), bytearray(), None

    def write(self, data):
        self.written += data

    def finish(self, is_whole):
        assert self.is_whole is None and len(self.written) == self.size
        self.is_whole = is_whole


@dataclass
class End:
    """Runs a conversation until it waits for a message that is not there."""

    conversation: object
    is_waiting: bool = False
    is_done: bool = False
    inbox: deque = field(default_factory=deque)

    def run(self, *messages):
        self.inbox += messages
        sent = []
        while not self.is_done and (self.inbox or not self.is_waiting):
            try:
                message = self.conversation.send(self.inbox.popleft() if self.is_waiting else None)
            except StopIteration:
                self.is_done = True
                break
            assert message != b""
            self.is_waiting = message is None
            sent += [message] if message else []
        return sent


@dataclass
class Outcome:
    targets: list
    turns: list  # the messages of each, the receiver's first

    @property
    def rounds(self):
        return len(self.turns) // 2

    @property
    def traffic(self):
        return sum(len(message) for turn in self.turns for message in turn)

    @property
    def data_size(self):
        return sum(map(len, self.turns[-1]))


def exchange(originals, targets, attempt=0, split=2):
    receiver, sender = End(receive_batch(targets, attempt, split)), End(send_batch(originals, attempt))
    turns, answer = [], []
    while request := receiver.run(*answer):
        answer = sender.run(*request)
        turns += request, answer
    assert sender.is_done and receiver.is_done
    return Outcome(targets, turns)


def transfer(*pairs, **options):
    """Each pair is a file and its old copy. All files must arrive."""
    outcome = exchange([Memory(new) for new, _ in pairs], [Wanted(len(new), old) for new, old in pairs], **options)
    assert all(
        target.is_whole and target.written == new for target, (new, _) in zip(outcome.targets, pairs, strict=True)
    )
    return outcome
