"""What a batch costs, that it is right, and that neither end believes the other."""

import tracemalloc
import zlib
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.pairs import with_scattered_edits
from sdsc_stream import kernels
from sdsc_stream.errors import SyncError
from sdsc_stream.filesync.sync.delta import (
    finder,
    frames,
    hashes,
    receive_batch,
    rounds,
    send_batch,
    sending,
    strategy,
)
from sdsc_stream.filesync.sync.delta.bits import BitReader, pack
from sdsc_stream.filesync.sync.delta.matches import Matches
from sdsc_stream.filesync.sync.delta.rounds import Plan, Step, request
from sdsc_stream.filesync.sync.messages import Reader, varint, zstd

from ...support import noise
from .batches import End, Memory, Wanted, exchange, transfer

MIB = 1 << 20
WORDS = [bytes(Random(n).choices(b"abcdefghijklmnopqrstuvwxyz", k=3 + n % 7)) for n in range(3000)]


def text(size, seed=0):
    return b" ".join(Random(seed).choices(WORDS, k=size // 4))[:size]


def revised(data, changes, seed=0, filler=text):
    """Some stretches of up to 100 bytes are replaced by others."""
    random = Random(seed)
    for _ in range(changes):
        at = random.randrange(len(data))
        data = data[:at] + filler(random.randrange(100), random.random()) + data[at + random.randrange(100) :]
    return data


def with_pages_rewritten(data, count):
    image, random = bytearray(data), Random(count)
    for page in random.sample(range(len(data) // 4096), count):
        image[4096 * page : 4096 * (page + 1)] = random.randbytes(4096)
    return bytes(image)


def counts_of_matches(monkeypatch):
    counts, add = [], Matches.add
    monkeypatch.setattr(Matches, "add", lambda self, found: (add(self, found), counts.append(len(self))))
    return counts


@given(st.lists(st.integers(1, 300).flatmap(lambda n: st.tuples(st.integers(0, 2**n - 1), st.just(n)))))
def test_fields_are_packed_from_the_highest_bit(fields):
    digits = "".join(f"{number:0{width}b}" for number, width in fields)
    packed = pack(fields)
    assert "".join(f"{byte:08b}" for byte in packed) == digits + "0" * (-len(digits) % 8)
    reader = BitReader(packed)
    assert [(reader.take(width), width) for _, width in fields] == fields
    reader.finish()


SCRAPS = [noise(3000, 1), noise(700, 2), text(2500), bytes(1500), b"abc" * 400, b"x", noise(17, 3), noise(5000, 4)]
FILES = st.lists(st.tuples(st.sampled_from(SCRAPS), st.integers(0, 2)), max_size=8).map(
    lambda scraps: b"".join(scrap[skip:] for scrap, skip in scraps)
)


@given(st.lists(st.tuples(FILES, FILES), min_size=1, max_size=4), st.sampled_from([2, 4, 8, 16]))
def test_any_files_arrive_from_any_copies(pairs, split):
    transfer(*pairs, split=split)


@pytest.mark.parametrize("edits", [10, 300])
def test_a_scattered_edit_costs_about_one_label(edits):
    old = noise(2 * MIB)
    outcome = transfer((with_scattered_edits(old, edits), old))
    assert outcome.traffic < 500 + 40 * edits
    assert outcome.data_size < 50 + 2 * edits


def test_a_small_file_with_two_edits_takes_one_label():
    old = noise(30_000)
    outcome = transfer((with_scattered_edits(old, 2), old))
    assert outcome.rounds == 3 and outcome.traffic < 70


def test_a_revised_text_costs_little_more_than_its_new_words():
    old = text(200_000)
    assert transfer((revised(old, 60), old)).traffic < 60 * 65


def test_new_text_is_compressed_against_the_matches():
    old, tail = text(300_000), text(30_000, 1)
    assert transfer((old + tail, old)).traffic < 0.8 * len(zstd.compress(tail, 19))


def test_moved_and_duplicated_parts_are_found():
    old = noise(MIB)
    parts = [old[at : at + 50_001] for at in range(0, MIB, 50_001)]
    Random(0).shuffle(parts)
    assert transfer((b"".join(parts + parts[:3]), old)).traffic < 3000


def test_a_small_duplicate_is_found_in_a_part_that_has_matched():
    old = noise(4 * MIB)
    assert transfer((old[:MIB] + old[-30_000:-10_000] + old[MIB:], old)).traffic < 2000


def test_a_part_that_was_moved_and_edited_is_not_taken_for_new():
    first, second, moved = noise(50_000, 2), noise(50_000, 3), noise(60_000, 4)
    edited = b"!".join(moved[at : at + 700] for at in range(0, len(moved), 700))
    assert transfer((first + edited + second, first + second + moved)).traffic < 15_000


def test_a_sample_finds_that_dense_edits_are_worth_the_hashes(monkeypatch):
    monkeypatch.setattr(strategy, "_MOST_SAMPLE", 32)
    old = noise(MIB // 2)
    assert transfer((with_scattered_edits(old, 1300), old)).traffic < 0.4 * len(old)


def test_a_long_run_of_zeros_that_has_moved_is_one_match(monkeypatch):
    counts = counts_of_matches(monkeypatch)
    transfer((noise(MIB) + bytes(MIB) + noise(MIB, 1), noise(100_000, 2) + bytes(MIB) + noise(3 * MIB, 3)))
    assert counts[-1] < 10


def test_the_dictionary_is_bounded_and_incompressible_data_has_none(monkeypatch):
    def reach(new, old):
        return Reader(transfer((new, old)).turns[-1][0]).number(MIB, "a reach")

    monkeypatch.setattr(sending, "_EFFORTS", [sending._Effort(MIB, 3, 100_000)])
    assert 0 < 2 * 40 * reach(revised(text(2 * MIB), 40), text(2 * MIB)) <= 100_000
    assert reach(with_pages_rewritten(noise(2 * MIB), 10), noise(2 * MIB)) == 0


def test_a_full_batch_gets_a_faster_level(monkeypatch):
    monkeypatch.setattr(sending, "MAX_BATCH", 3)
    levels = [sending._effort([[(0, 100)]] * count, [Memory(text(100))] * count).level for count in (2, 3)]
    assert levels == [19, 9]


@pytest.mark.parametrize("size", [20_000, 300_000, 4 * MIB])
def test_an_unrelated_copy_adds_less_than_a_hundredth(size):
    assert transfer((noise(size, 1), noise(size, 2))).traffic < 1.01 * size


def test_with_no_copy_there_is_one_round():
    outcome = transfer((noise(MIB), b""), (b"", b""), (b"", b"old"))
    assert outcome.rounds == 1 and outcome.traffic < MIB + 100


def test_rewritten_pages_are_not_halved_to_the_end():
    old = noise(8 * MIB)
    assert transfer((with_pages_rewritten(old, 100), old)).traffic < 100 * 4096 * 1.02


def test_many_files_share_the_rounds():
    pairs = [(revised(old, 2, seed), old) for seed in range(200) for old in [text(4000, seed)]]
    assert transfer(*pairs).rounds <= transfer(pairs[0]).rounds + 2  # among so many, a check fails


def test_a_wider_split_takes_fewer_rounds():
    old = text(MIB // 2)
    by_split = [transfer((revised(old, 40), old), split=split) for split in (2, 4, 16)]
    assert by_split[0].rounds > by_split[1].rounds > by_split[2].rounds
    assert by_split[2].traffic < 2 * by_split[0].traffic


@pytest.mark.parametrize("pattern", [b"\0", b"abcdefg", noise(1000)], ids=["zeros", "short period", "long period"])
def test_repetitive_data_is_read_a_few_times_and_hit_seldom(pattern, monkeypatch):
    indexes, build = [], finder._index
    monkeypatch.setattr(finder, "_index", lambda *arguments: indexes.append(build(*arguments)) or indexes[-1])
    old = (pattern * (8 * MIB // len(pattern))).ljust(8 * MIB, b"!")
    outcome = transfer((noise(100) + revised(old, 20, filler=noise), old))
    assert outcome.traffic < 6000
    assert outcome.targets[0].copy.bytes_read < 20 * len(old)  # the whole copy is searched for each of 7 sizes
    assert sum(index.windows_hit for index in indexes) < outcome.rounds * finder._SEARCH_STEP


def test_a_large_unused_part_of_the_copy_is_not_searched_in_every_round(monkeypatch):
    monkeypatch.setattr(finder, "_SMALL_COPY", MIB)
    kept, deleted = text(100_000), noise(32 * MIB)
    outcome = transfer((revised(kept, 30), kept + deleted))
    assert outcome.traffic < 30 * 70 and outcome.targets[0].copy.bytes_read < 2 * len(deleted)


def test_a_long_search_is_sampled_but_still_finds_what_has_moved(monkeypatch):
    monkeypatch.setattr(finder, "_MUCH_MISSING", MIB)
    old = noise(8 * MIB)
    unrelated = transfer((noise(8 * MIB, 1), old))
    assert unrelated.targets[0].copy.bytes_read < 4 * len(old)
    assert transfer((b"head" + old + b"tail!", old)).traffic < 2000


def test_hashes_longer_than_a_crc_are_searched_for(monkeypatch):
    monkeypatch.setattr(strategy, "_SEARCH_RISK_BITS", -20)
    old = noise(MIB)
    assert transfer((b"head" + old + b"tail!", old)).traffic < 2000
    block = noise(200)
    assert hashes.short_hash(block, 40) == zlib.crc32(block[:64]) % 256 << 32 | zlib.crc32(block)


def test_the_holes_may_take_several_frames(monkeypatch):
    monkeypatch.setattr(frames, "_FULL_DICTIONARY", 10_000)
    old = text(100_000)
    outcome = transfer((revised(old, 30), old), (revised(old, 30, 1), old))
    assert sum(message.startswith(b"\x28\xb5\x2f\xfd") for message in outcome.turns[-1]) > 10


def test_matches_and_probes_are_bounded(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_PROBES", 200)
    monkeypatch.setattr(strategy, "_MOST_MATCHES", 200)
    counts, old = counts_of_matches(monkeypatch), noise(MIB)
    parts = [old[at : at + 2500] for at in range(0, MIB, 2500)]
    assert transfer((b"".join(parts[::-1]), old)).traffic < 0.95 * MIB
    assert 100 < max(counts) <= 200


# False matches


def records(seed, changed=()):
    """Each record ends in its own CRC-32, so all have the same one, and so do all runs of as many records."""
    bodies = (noise(1020, f"{seed} {number} {number in changed}") for number in range(256))
    return b"".join(body + zlib.crc32(body).to_bytes(4, "little") for body in bodies)


def test_checks_catch_what_fools_a_crc():
    assert transfer((records(0, {3, 100, 101}), records(0))).traffic < 3 * 1024 + 1000


def test_a_false_match_that_passes_its_check_fails_the_strong_hash(monkeypatch):
    class Constant:
        def __init__(self, salt): ...
        def update(self, data): ...
        def digest(self):
            return bytes(32)

    monkeypatch.setattr(hashes, "hashlib", type("Blind", (), {"sha256": Constant}))
    new, old, other = records(0, {100}), records(0), text(5000)
    outcome = exchange([Memory(new), Memory(other)], [Wanted(len(new), old), Wanted(len(other), b"")])
    assert [target.is_whole for target in outcome.targets] == [False, True]


def test_each_attempt_has_other_checks():
    group, files = [rounds.Probe(0, 0, 10, 8, Step.EDGES)], [Memory(bytes(10))]
    assert len({hashes.check(group, files, attempt) for attempt in range(3)}) == 3


def test_a_file_that_has_changed_is_not_accepted():
    originals = [Memory(noise(5000, seed)) for seed in range(3)]
    originals[1].is_as_offered = lambda: False
    outcome = exchange(originals, [Wanted(5000, b"") for _ in originals])
    assert [target.is_whole for target in outcome.targets] == [True, False, True]


# A peer that lies


class Zeros(Memory):
    def __init__(self, size):
        self.size = size

    def read(self, offset, size):
        return bytes(size)


NOTHING = request([], 1, [])


@pytest.mark.parametrize(
    ("size", "message", "complaint"),
    [
        (1 << 40, request([], 1 << 25, [Plan([Step.EDGES])]), "above the limit"),
        (1 << 40, request([], 16, [Plan([Step.SEARCH], 20)]), "hashes in a round"),
        (1 << 40, request([], 16, [Plan([Step.LABEL])]), "label of 1,099"),
        (63, request([], 16, [Plan([Step.LABEL])]), "label of 63"),
        (1000, request([], 16, [Plan([Step.SEARCH], 9)]), "only 9 bits"),
        (1000, request([], 16, [Plan([Step.SEARCH], 20)])[:1], "ends before"),
        (1000, NOTHING + b"\0", "longer than"),
        (1000, b"\x01", "longer than"),
    ],
)
def test_the_sender_refuses_a_bad_request(size, message, complaint):
    with pytest.raises(SyncError, match=complaint):
        End(send_batch([Zeros(size)], 0)).run(message)


def test_the_sender_refuses_endless_rounds():
    sender = End(send_batch([Zeros(1000)], 0))
    sender.run(request([], 16, [Plan([Step.EDGES])]))
    for _ in range(rounds.MAX_ROUNDS - 1):
        assert sender.run(request([0, 0], 16, [Plan([Step.EDGES])]))
    with pytest.raises(SyncError, match="more than 64 rounds"):
        sender.run(request([0, 0], 16, [Plan([Step.EDGES])]))


def test_the_sender_refuses_too_many_holes(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_HOLES", 49)
    sender = End(send_batch([Zeros(1600)], 0))
    sender.run(request([], 16, [Plan([Step.SEARCH], 20)]))
    with pytest.raises(SyncError, match="more than 49 holes"):
        sender.run(request([0, 1] * 50, 1, []))


def frame(data, **options):
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter[key]: value for key, value in options.items()})
    return compressor.compress(data) + compressor.flush()


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        (varint(MIB + 1) + frame(bytes(116)), "a context above"),
        (b"\0" + frame(bytes(115)), "shorter than"),
        (b"\0" + frame(bytes(117)), "longer than"),
        (b"\0" + frame(bytes(64 * MIB)), "longer than"),
        (b"\0" + frame(bytes(116)) + b"\0", "longer than"),
        (b"\0" + frame(bytes(116), window_log=24), "cannot be decompressed"),
        (b"\0not zstd at all", "cannot be decompressed"),
    ],
    ids=["context", "short", "long", "bomb", "trailing byte", "window", "no frame"],
)
def test_the_receiver_refuses_bad_data(message, complaint):
    target = Wanted(100, b"")
    with pytest.raises(SyncError, match=complaint):
        End(receive_batch([target], 0, 2)).run(message)
    assert len(target.written) <= 100 and not target.is_whole


def test_a_search_for_the_largest_blocks_takes_little_memory_though_every_window_is_a_hit():
    if kernels.backend() == "numpy":
        pytest.skip("numpy takes many seconds to roll so long a window")
    size = rounds.MAX_BLOCK_SIZE
    copy = Memory(b"ab" * (size * 3 // 4) + b"end")
    first, last = zlib.crc32(copy.data[:size]), zlib.crc32(copy.data[-size:])
    tracemalloc.start()
    try:
        places = finder._search(Matches(size, copy), size, 32, {first, zlib.crc32(copy.data[1 : size + 1]), last})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (places[first][0], places[last]) == (0, [copy.size - size]) and peak < 128 * MIB


@given(st.data())
def test_a_damaged_message_never_gives_a_wrong_file(data):
    old = text(6000)
    new = revised(old, 4)
    turn, bit = data.draw(st.integers(0, 15)), data.draw(st.integers(0, 4000))
    target = Wanted(len(new), old)
    ends, messages = [End(receive_batch([target], 0, 2)), End(send_batch([Memory(new)], 0))], []
    try:
        for number in range(2 * rounds.MAX_ROUNDS):
            messages = [bytearray(each) for each in ends[number % 2].run(*map(bytes, messages))]
            if number == turn and messages:
                messages[0][bit // 8 % len(messages[0])] ^= 1 << bit % 8
    except SyncError:
        pass
    assert not target.is_whole or target.written == new
