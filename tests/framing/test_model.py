"""Random histories of a wire, held against a model: what is delivered is right, and what is not is reported.

The model is the list of records that were written. Each record names itself, so any delivered byte can be
traced. docs/guarantees.md lists the cases that no reader can decide, and `is_decidable` leaves out only those.
"""

import io
from dataclasses import dataclass, field, replace
from random import Random

from hypothesis import given, note, settings
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames

from ..support import events_of, gaps_in, noise

CONFIGS = st.builds(
    sdsc.Config, st.sampled_from(["byte", "bit"]), st.just(128), st.sampled_from([0, 0, 1, 3]), st.integers(1, 5)
)
SMALLEST_NOTICED_STREAM = 71  # bytes
MANY = settings(max_examples=2 * settings().max_examples)


@dataclass
class History:
    file: io.BytesIO = field(default_factory=io.BytesIO)
    records: list = field(default_factory=list)
    spans: list = field(default_factory=list)  # where each record's stream lies, and how it was written

    def add(self, how, config, size):
        record, start = noise(size, len(self.records)), self.file.seek(0, io.SEEK_END)
        if how == "append":
            with sdsc.open(self.file, "ab", config) as out:
                out.write(record)
        else:
            encoder = sdsc.Encoder(config, live=how == "crash")
            self.file.write(encoder.write(record) + (encoder.flush() if how == "crash" else encoder.finish()))
        self.records.append(record)
        self.spans.append((start, self.file.tell(), how))


def assert_accounted(events, records, lengths_are_exact=True):
    """The events spell the records in order, and each missing stretch has a gap at its place."""
    whole, is_exact = b"".join(records), True
    places = {0}  # where the next event may lie: behind a gap of unknown length, a byte or two can fit in several
    for event in events:
        if isinstance(event, sdsc.Gap):
            places = {at + (event.length or 0) for at in places}
            is_exact &= lengths_are_exact and event.length is not None
        elif isinstance(event, sdsc.Data):
            starts = places if is_exact else range(min(places), len(whole))
            places, is_exact = {at + len(event.data) for at in starts if whole.startswith(event.data, at)}, True
            assert places, "wrong data, or an unreported loss before it"
    assert len(whole) in places or not is_exact, "the end is lost, and not reported"


def is_decidable(history, start, stop, is_cut):
    """Unless a later append tells, a stream can vanish unseen if the damage leaves no evidence."""
    margin = 12  # damage this close to a frame's edge is repaired, or takes the tag that would show a torn frame
    touched = [span for span in history.spans if span[0] < stop and start < span[1]]
    later = [how for first, _, how in history.spans if first >= touched[-1][1]] if touched else []
    swallowed = [span for span in touched if start <= span[0] + margin or len(touched) > 1]
    if not swallowed:
        return True
    if all(how == "append" for *_, how in touched) and later[:1] == ["append"]:
        return True
    if any(end - first < SMALLEST_NOTICED_STREAM for first, end, _ in swallowed):
        return False
    # A stream that keeps none of its frames needs a readable header to show that it was there.
    cuts_into_a_stream = touched[0][0] + 45 < start < touched[0][1] - margin
    return cuts_into_a_stream and not is_cut and bool(later)


@MANY
@given(st.data())
def test_appends_joins_crashes_and_a_destroyed_stretch(data):
    history = History()
    ways = data.draw(st.sampled_from([["append"], ["append", "append", "join", "crash"], ["join"]]))
    for _ in range(data.draw(st.integers(1, 9))):
        history.add(data.draw(st.sampled_from(ways)), data.draw(CONFIGS), data.draw(st.integers(8, 500)) // 8 * 8 + 4)
    wire = history.file.getvalue()
    events = events_of(wire)
    assert_accounted(events, history.records)
    assert len(gaps_in(events)) == [how for *_, how in history.spans].count("crash")

    random = Random(data.draw(st.integers(0, 1 << 32)))
    for _ in range(5):
        start = random.randrange(len(wire))
        stop = min(start + random.choice([10, 100, 700, 2000]), len(wire))
        filler = random.choice([b"", bytes(stop - start), noise(stop - start, -99)])
        if is_decidable(history, start, stop, not filler):
            events = events_of(wire[:start] + filler + wire[stop:], random.choice([None, 50]))
            note((history.spans, start, stop, filler[:4], [str(gap) for gap in gaps_in(events)]))
            # A gap counts only its own stream's bytes. What was lost beside them takes a tie to measure.
            is_tied = ways == ["append"] and sdsc.Cause.UNREADABLE not in [gap.cause for gap in gaps_in(events)]
            assert_accounted(events, history.records, is_tied)


@MANY
@given(st.integers(0, 1 << 32), CONFIGS, st.integers(1, 5), st.booleans())
def test_live_senders_that_take_turns_restart_and_are_repeated_or_lost(seed, config, senders, on_bus):
    random, config = Random(seed), replace(config, bus=on_bus)
    encoders, sent, frames = {}, {}, []
    for turn in range(30):
        sender = random.randrange(senders)
        if sender not in encoders or random.random() < 0.05:
            encoders[sender] = sdsc.Encoder(config, live=True)
            encoders[sender].stream_number = 0x10000 + turn  # two that collide are undecidable
        encoder, message = encoders[sender], b"<%03d>" % turn
        sent.setdefault(encoder.stream_number, []).append(message)
        frames += split_frames(encoder.write(message) + encoder.flush())
    frames += [frame for encoder in encoders.values() for frame in split_frames(encoder.finish())]
    is_lossy = random.random() < 0.5
    wire = b""
    for frame in frames:
        fates = [frame, frame * 2, b"", frame[:20]] if is_lossy else [frame, frame * 2]
        wire += random.choice(fates) if random.random() < 0.2 else frame

    decoder = sdsc.Decoder(config)
    events = decoder.feed(wire) + decoder.finish()
    delivered = b"".join(event.data for event in events if isinstance(event, sdsc.Data))
    heard = [delivered[at : at + 5] for at in range(0, len(delivered), 5)]
    assert set(heard) <= {message for messages in sent.values() for message in messages}
    if on_bus:
        for number in {event.sender for event in events}:
            assert_accounted([event for event in events if event.sender == number], sent[number])
        assert is_lossy or len(heard) == 30
    elif len(set(heard)) < 30:
        some_stream_is_unseen = any(not set(messages) & set(heard) for messages in sent.values())
        assert gaps_in(events) or (is_lossy and some_stream_is_unseen)
