"""The C decoder beside the Python one, on seeded schedules of outages, losses, repeats, late frames and restarts.

All data is random, so a piece of output shows where it came from. Between two reports, a decoder's output must be one
unbroken stretch of what was written. And if new data has arrived behind its last output, it must have said something.
"""

from dataclasses import dataclass
from random import Random

import sdsc_stream as sdsc

from ..support import IS_LONG_RUN, split_frames
from .tools import IDLE, LIVE, decoder, feed

KIB, MIB = 1 << 10, 1 << 20
RECENT_FRAMES = 8  # of which the C decoder knows a repeat
BLOCK_SIZE = 64
SEEDS = 10_000 if IS_LONG_RUN else 300


@dataclass(frozen=True)
class Frame:
    wire: bytes
    stretch: int  # how many outages and restarts came before it
    number: int
    offset: int
    size: int  # of its data; 0 for parity and the end
    reach: int  # how much had been written when it was sent

    @property
    def end(self):
        return self.offset + self.size


class Schedule:
    """A sender and its link. `written` is all the data of all its streams, with a mark for each outage."""

    def __init__(self, seed, incidents, numbers):
        self.seed = seed
        random = self.random = Random(seed)
        mode, parity = random.choice(["compact", "compact", "byte"]), random.choice([0, 0, 2])
        self.config = sdsc.Config(mode, BLOCK_SIZE, parity, 4)
        # Messages of one size put the frames of two streams, or of two periods of the offsets, at the same places.
        self.sizes = random.choice([[8], [16], [self.config.payload_size], range(8, self.config.payload_size)])
        self.written, self.arrived, self.story, self.breaks = b"", [], [], 0
        self._start(random.choice(numbers))
        self._send()
        for _ in range(random.choice([1, 1, 2, 4])):
            incident = random.choice(incidents)
            self.story.append(incident.__name__)
            incident(self)
            self._send()
        if random.random() < 0.3:
            self._emit(self.encoder.finish())

    def _start(self, number):
        self.encoder = sdsc.Encoder(self.config)
        self.encoder.stream_number = number

    def _emit(self, wire, data=b""):
        self.written += data
        place = self.breaks, self.encoder.stream_number, self.encoder.offset - len(data)
        frames = [wire] if 0 < len(wire) <= BLOCK_SIZE and data else split_frames(wire) if wire else []
        self.arrived += [Frame(each, *place, 0 if i else len(data), len(self.written)) for i, each in enumerate(frames)]

    def _break(self, mark):
        self.written += mark
        self.breaks += 1

    def _since_the_last_break(self):
        """Each frame once. A compact frame from before an outage may be too old for its offset to show it."""
        return list(dict.fromkeys(each for each in self.arrived if each.stretch == self.breaks))

    def _send(self, count=None):
        for _ in range(count or self.random.choice([1, 1, 2, 2, 3, 5, 10, 10, 20, 40, 40, 270])):
            data = self.random.randbytes(self.random.choice(self.sizes))
            self._emit(self.encoder.write(data, flush=True), data)

    def outage(self):
        random = self.random
        near = random.choice([0, random.randrange(300), random.randrange(4 * KIB), random.randrange(40 * KIB)])
        beside_a_wrap = random.choice([1, 2, 2, 2, 3, 4]) * MIB // 2 + random.choice([-1, -1, 1]) * near
        size = random.choice([beside_a_wrap, beside_a_wrap, int(2 ** random.uniform(0, 23))])
        if random.random() < 0.5:
            size = -(-size // self.sizes[0]) * self.sizes[0]
        self._emit(self.encoder.protect())
        self.encoder.skip_to(self.encoder.offset + size)
        self._break(b"an outage")
        self.story.append(size)

    def loss(self):
        before = len(self.arrived)
        self._send(self.random.randint(1, 5))
        del self.arrived[before:]

    def late_frame(self):
        before = len(self.arrived)
        self._send(self.random.randint(2, 30))
        self.arrived.append(self.arrived.pop(before))

    def old_repeats(self):
        frames = self._since_the_last_break()
        first = self.random.randrange(len(frames))
        self.arrived += frames[first : first + self.random.choice([1, 2, 30])]

    def recent_repeats(self):
        """Some of the last few frames, in any order."""
        self.arrived += self.random.choices(self._since_the_last_break()[-RECENT_FRAMES:], k=self.random.randint(1, 5))

    def replay(self):
        """All frames from some point on, as from a relay that has lost its acknowledgements."""
        frames = self._since_the_last_break()[-200:]
        self.arrived += frames[self.random.randrange(len(frames)) :]

    def restart(self):
        has_finished = self.random.random() < 0.3
        if has_finished:
            self._emit(self.encoder.finish())
        self._break(b"" if has_finished else b"a crash")
        self._start(self.encoder.stream_number + self.random.choice([0, 0, 1]))
        self.story.append(hex(self.encoder.stream_number))
        if self.random.random() < 0.5:
            self.loss()

    def _breaks_within_a_number(self):
        """For each: the earlier data frames with that number, and how far behind their end each later one seems."""
        data = list(dict.fromkeys(each for each in self.arrived if each.size))
        for stretch in range(1, self.breaks + 1):
            later = [each for each in data if each.stretch == stretch]
            if earlier := [each for each in data if each.stretch < stretch and each.number == later[0].number]:
                end = max(earlier, key=lambda each: each.reach).end
                yield earlier, later, [self._distance(each.offset, end) for each in later]

    def _distance(self, start, stop):
        return (stop - start + MIB // 2) % MIB - MIB // 2 if self.config.mode == "compact" else stop - start

    @property
    def hides_a_break(self):
        """Whether the frames behind a break go on exactly where those before it stopped, or parity's do."""
        rebuilt = self.config.parity * self.config.payload_size
        for _, later, behind in self._breaks_within_a_number():
            # The C decoder takes a single frame for a late one, if the stream then goes on in sequence.
            follows_a_single_frame = behind[1:2] == [0] and later[0].end != later[1].offset
            if -rebuilt <= behind[0] <= 0 or follows_a_single_frame:
                return True
        return False

    @property
    def looks_late(self):
        """Whether the frames behind a break fall into a gap that was reported, as late frames do."""
        for earlier, later, behind in self._breaks_within_a_number():
            is_near = 0 < behind[0] <= 28 * KIB or (self.config.mode == "byte" and behind[0] > 0)
            same_run = [each for each in earlier if each.stretch == earlier[-1].stretch]
            if is_near and not any(0 <= self._distance(each.offset, later[0].offset) < each.size for each in same_run):
                return True
        return False

    def is_silent_loss(self, stretches):
        """`stretches` are a decoder's output, cut at its reports."""
        if not self.written.startswith(stretches[0]) or any(each not in self.written for each in stretches):
            return True
        reach = max(self.written.index(each) + len(each) for each in stretches)
        return bool(stretches[-1]) and any(each.size and each.reach > reach for each in self.arrived)

    def __str__(self):
        return (
            f"seed {self.seed}, {self.config.mode}, parity {self.config.parity}, messages of {self.sizes}: {self.story}"
        )


def cut_at_reports(outputs):
    """None stands for a report."""
    stretches = [b""]
    for each in outputs:
        if each is None:
            stretches.append(b"")
        else:
            stretches[-1] += each
    return stretches


def read_in_python(schedule):
    host = sdsc.Decoder()
    events = [event for frame in schedule.arrived for event in host.feed(frame.wire)] + host.give_up()
    return cut_at_reports(getattr(each, "data", None) for each in events if not isinstance(each, sdsc.End))


def read_in_c(device, schedules):
    """A refused decoder marks the end of each schedule's records."""
    wires = [b"".join(frame.wire for frame in each.arrived) for each in schedules]
    outputs = []
    for record in device(*(decoder(BLOCK_SIZE) + feed(wire) + IDLE + decoder(0, lack=1) for wire in wires)):
        if record.letter == "N":
            yield cut_at_reports(outputs)
            outputs = []
        elif record.letter != "E":
            outputs.append(record.data or None)


def both_readings(device, incidents, numbers, seeds):
    for first in range(0, seeds, 100):
        schedules = [Schedule(seed, incidents, numbers) for seed in range(first, min(first + 100, seeds))]
        for schedule, in_c in zip(schedules, read_in_c(device, schedules), strict=True):
            yield schedule, in_c, read_in_python(schedule)


TROUBLE = [*[Schedule.outage] * 3, *[Schedule.restart] * 2]
TROUBLE += [Schedule.loss, Schedule.late_frame, Schedule.old_repeats, Schedule.replay]


def test_neither_decoder_loses_data_in_silence(device):
    judged = 0
    for schedule, in_c, in_python in both_readings(device, TROUBLE, [LIVE | 7, LIVE | 7, 7], SEEDS):
        if not schedule.hides_a_break:
            assert not schedule.is_silent_loss(in_c), f"the C decoder is silent: {schedule}"
            if not schedule.looks_late:
                assert not schedule.is_silent_loss(in_python), f"the Python decoder is silent: {schedule}"
                judged += 1
    assert judged > 0.75 * SEEDS, "the limits must not excuse too much"


def test_neither_decoder_reports_the_repeats_of_a_live_stream(device):
    repeats = [Schedule.recent_repeats, Schedule.replay]
    for schedule, in_c, in_python in both_readings(device, repeats, [LIVE | 7], SEEDS // 4):
        assert in_c == in_python == [schedule.written], str(schedule)
