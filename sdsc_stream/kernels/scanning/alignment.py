"""Where a repaired frame ends on the wire, and the edits that it took. Twin: alignment.c.

A repair gives the frame as it was sent, but not where it ends among the symbols that were received. That follows from
the edit distance. A wrong answer can miscount an edit, or start a needless search. It cannot change any data.
"""

from ...wire import MAX_SLIP, Edits, bits_at

DRIFTS = (0, -1, 1, -2, 2)  # symbols by which a frame may be off, the likeliest first
_MAX_EDITS = 12


def align_frame(
    sent: bytes, wire: bytes, origin: int, end: int, stop: int, symbol: int, slip: int
) -> tuple[int, Edits]:
    """Where the frame that starts at `origin` ends, and its edits: within `slip` symbols of `end`, with the fewest.

    A frame can be repaired before its last one or two symbols have arrived. If the wire stops where the frame may end,
    such symbols are taken to be late, not lost. They do not count as deletions, and the frame's end lies beyond `stop`.
    If they never come, the next frame starts early, and the deletions are counted there.
    """
    readings = [(end + drift * symbol, 0) for drift in DRIFTS if abs(drift) <= slip]
    if stop <= end + slip * symbol:
        readings += [(stop, late * symbol) for late in range(1, MAX_SLIP + 1)]
    alignments = [
        (last + late, count_edits(sent, 8 * len(sent) - late, wire, origin, last, symbol))
        for last, late in readings
        if origin <= last <= stop and late <= 8 * len(sent)
    ]
    return min(alignments, key=lambda alignment: sum(alignment[1]))


def count_edits(sent: bytes, sent_bits: int, wire: bytes, start: int, end: int, symbol: int) -> Edits:
    """Count insertions, deletions and substitutions that turn the start of `sent` into wire[start:end].

    A symbol has `symbol` bits. More than twelve edits count as twelve substitutions. This is Ukkonen's method, which
    allows one edit more in each round, and after each edit follows the two strings for as long as they agree.
    """
    received = end - start
    # For each surplus of insertions over deletions, the path that gets furthest into `sent`.
    before: dict[int, tuple[int, int, int, int]] = {}
    for cost in range(_MAX_EDITS + 1):
        now = {}
        for surplus in range(-cost, cost + 1):
            last = min(sent_bits, received - surplus * symbol)
            paths = [] if cost else [(0, 0, 0, 0)]  # bits reached, insertions, deletions, substitutions
            for step in (-1, 0, 1):  # a deletion, a substitution, an insertion
                if surplus - step in before:
                    reach, added, lost, changed = before[surplus - step]
                    reach += 0 if step == 1 else symbol
                    if reach <= last:
                        paths.append((reach, added + (step == 1), lost + (step == -1), changed + (step == 0)))
            if not paths:
                continue
            reach, added, lost, changed = max(paths, key=lambda path: path[0])
            rest = last - reach
            difference = bits_at(sent, reach, rest) ^ bits_at(wire, start + reach + surplus * symbol, rest)
            equal_bits = rest - difference.bit_length()
            reach += equal_bits - equal_bits % symbol  # whole symbols only
            if reach == sent_bits == received - surplus * symbol:
                return added, lost, changed
            now[surplus] = reach, added, lost, changed
        before = now
    return 0, 0, _MAX_EDITS
