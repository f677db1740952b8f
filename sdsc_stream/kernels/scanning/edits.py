"""The fewest edits that explain a repair. Twin: edits.c.

This is the edit distance by Ukkonen's method. It allows one edit more in each round, and after each edit
follows the two strings for as long as they agree. The counts serve statistics, and decide no repair.
"""

from ...wire import bits_at

_MAX_EDITS = 12


def count_edits(sent: bytes, sent_bits: int, wire: bytes, start: int, end: int, symbol: int) -> tuple[int, int, int]:
    """Count insertions, deletions and substitutions that turn the start of `sent` into wire[start:end].

    A symbol has `symbol` bits. More than twelve edits count as twelve substitutions.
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
