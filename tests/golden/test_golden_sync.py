"""The transcript of version 1 of the sync protocol. Today's ends must speak it, and format.md must explain it."""

import hashlib
import zlib
from collections import Counter

from sdsc_stream.filesync.signature import block_entries
from sdsc_stream.filesync.sync.messages import zstd

from ..filesync.sync.trees import appearance
from .sync_session import NEW, make_trees, messages_of, transcript
from .write import FOLDER

GOLDEN = (FOLDER / "sync-1.txt").read_text()
SENT, ASKED = messages_of(GOLDEN, "sender"), messages_of(GOLDEN, "receiver")
BATCH = [NEW["edited"], b"", b"a new file", NEW["grown"], NEW["records"], NEW["revised"], NEW["unrelated"]]
FIRST_REQUEST, FIRST_ANSWER = 2, 2  # before them come the listing, the step of hashes, and the opening of the batch


def test_the_receiver_gets_the_tree_from_the_golden_sender(tmp_path, code_path):
    """The receiver is free to ask for other things. If it comes to, script its Strategy here, and keep the file."""
    _, receiver = make_trees(tmp_path)
    asked = []
    for message in SENT:
        receiver.receive(message)
        asked += iter(receiver.next_message, None)
    assert asked == ASKED and receiver.is_done
    assert appearance(tmp_path / "old") == appearance(tmp_path / "new")


def test_the_sender_gives_the_golden_answers(tmp_path, code_path):
    """Another version of zstd may compress the listing and the holes in another way."""
    sent, rounds = messages_of(transcript(tmp_path), "sender"), len(ASKED) - FIRST_REQUEST - 2
    assert sent[1 : FIRST_ANSWER + rounds] == SENT[1 : FIRST_ANSWER + rounds]
    read_batch(ASKED[FIRST_REQUEST:-1], sent[FIRST_ANSWER:-1])


def test_a_reader_written_from_the_specification_follows_the_batch():
    seen = read_batch(ASKED[FIRST_REQUEST:-1], SENT[FIRST_ANSWER:-1])
    assert {"step 0", "step 1", "step 2", "step 3", "stride above 1", "failed group", "false match"} <= set(+seen)


class Bits:
    def __init__(self, message):
        self.digits = "".join(f"{byte:08b}" for byte in message)

    def take(self, count):
        taken, self.digits = self.digits[:count], self.digits[count:]
        return int(taken, 2)

    def end(self):
        assert self.digits == "0" * len(self.digits) and len(self.digits) < 8


def holes_of(is_found):
    padded = [1, *is_found, 1]
    edges = [at for at in range(len(padded) - 1) if padded[at] != padded[at + 1]]
    return list(zip(edges[::2], edges[1::2], strict=True))


def probes_of(request, size, file, holes, seen):
    """Each as its file, start, end, and the bits of its hash, or None for a label."""
    steps = [request.take(2) for _ in holes]
    bits, stride = (request.take(6), 2 ** (request.take(6) + 1) - 1) if 2 in steps else (0, 1)
    seen.update([f"step {step}" for step in steps] + ["stride above 1"] * (stride > 1))
    edge_bits = max(8, size.bit_length() - 1 - 3)
    for (start, end), step in zip(holes, steps, strict=True):
        first, *inner, last = [(file, at, min(at + size, end)) for at in range(start, end, size)]
        searched = [(*block, bits) for block in inner[::stride]]
        edges = (*first, edge_bits), (*last, edge_bits)
        yield from ([], edges, [edges[0], *searched, edges[1]], [(file, start, end, None)])[step]


def read_batch(requests, answers):
    """It knows the files, so it can test each field of each answer. Returns which cases it has met."""
    is_found, probes, checks, seen = [[0] * len(data) for data in BATCH], [], [], Counter()
    for number, request in enumerate(map(Bits, requests)):
        found = [probe for probe in probes if request.take(1)]
        failed = [check for check in checks if not request.take(1)]
        false = [check[0] for check in failed if len(check) == 1]
        seen.update({"failed group": len(failed) - len(false), "false match": len(false)})
        for verdict, blocks in (1, found), (0, false):
            for file, start, end, _ in blocks:
                is_found[file][start:end] = [verdict] * (end - start)
        checks = [[block] for check in failed if len(check) > 1 for block in check]
        checks += [found[at : at + 16] for at in range(0, len(found), 16)]
        size, probes = 2 ** request.take(6), []
        for file in range(len(BATCH)) if size > 1 else ():
            holes = [(start, end) for start, end in holes_of(is_found[file]) if end - start > size]
            probes += probes_of(request, size, file, holes, seen)
        request.end()
        if not probes and not checks:
            assert number == len(requests) - 1
            read_data(b"".join(answers[number:]), is_found)
            return seen
        read_answer(Bits(answers[number]), probes, checks)
    raise AssertionError("the rounds do not end")


def read_answer(answer, probes, checks):
    for file, start, end, bits in probes:
        block = BATCH[file][start:end]
        if bits is None:
            entry = block_entries(block, len(block))
            assert answer.take(8 * len(entry)) == int.from_bytes(entry, "big")
        else:
            assert answer.take(bits) == (zlib.crc32(block[:64]) << 32 | zlib.crc32(block)) % 2**bits
    for check in checks:
        digest = hashlib.sha256(b"\0" + b"".join(BATCH[file][start:end] for file, start, end, _ in check)).digest()
        assert answer.take(20) == Bits(digest).take(20)
    answer.end()


def read_data(data, is_found):
    assert data[:3] == b"\x80\x80\x40"  # a reach of 1 MiB, so all that was found in a file with holes is context
    context = content = b""
    for original, flags in zip(BATCH, is_found, strict=True):
        context += bytes(byte for byte, flag in zip(original, flags, strict=True) if flag) if 0 in flags else b""
        content += b"".join(original[start:end] for start, end in holes_of(flags))
        content += hashlib.sha256(original).digest()[:16]
    assert zstd.decompress(data[3:], zstd.ZstdDict(context, is_raw=True).as_prefix) == content
