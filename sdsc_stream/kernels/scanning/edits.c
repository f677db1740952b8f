/* The fewest edits that explain a repair. Twin: edits.py. */
#include <stdlib.h>

#include "../cpu/paths.h"

/* How many bits agree, up to `limit`, which must lie within both spans. */
static inline int64_t common_bits(span a, int64_t from_a, span b, int64_t from_b, int64_t limit)
{
    for (int64_t done = 0; done < limit;) {
        uint64_t difference = (peek_bits(a, from_a + done) ^ peek_bits(b, from_b + done)) >> 8;
        if (difference)
            return smaller(done + leading_zeros64(difference) - 8, limit);
        if (done) {
            done += 56;
            continue;
        }
        /* Most comparisons end in their first word. The others tend to go far. */
        done = 56 - from_a % 8;
        if (done >= limit)
            break;
        const uint8_t *in_a = a.data + ((from_a + done) >> 3), *in_b = b.data + ((from_b + done) >> 3);
        done += 8 * path->common_bytes(in_a, in_b, (from_b + done) & 7, (limit - done) / 8);
    }
    return limit;
}

edits count_edits(span sent, int64_t sent_bits, span wire, int64_t start, int64_t end, int symbol, int most)
{
    /* For each surplus of insertions over deletions, the trail that gets furthest into `sent`. */
    struct trail {
        int64_t reach;
        edits made;
    } trails[2][2 * MAX_EDITS + 1];
    int64_t received = end - start;
    const int64_t final_surplus = (received - sent_bits) / symbol;
    for (int cost = 0; cost <= most; cost++) {
        struct trail *now = trails[cost & 1] + MAX_EDITS, *before = trails[~cost & 1] + MAX_EDITS;
        for (int surplus = -cost; surplus <= cost; surplus++) {
            now[surplus].reach = -1;
            if (cost + llabs(final_surplus - surplus) > most)
                continue;
            int64_t last = smaller(sent_bits, received - surplus * symbol);
            struct trail best = {cost ? -1 : 0, {0, 0, 0}};
            for (int step = -1; step <= 1; step++) { /* a deletion, a substitution, an insertion */
                int from = surplus - step;
                if (from <= -cost || from >= cost || before[from].reach < 0)
                    continue;
                struct trail next = before[from];
                next.reach += step == 1 ? 0 : symbol;
                next.made.deletions += step == -1;
                next.made.substitutions += step == 0;
                next.made.insertions += step == 1;
                if (next.reach > best.reach && next.reach <= last)
                    best = next;
            }
            if (best.reach >= 0) {
                int64_t at = start + best.reach + surplus * symbol;
                best.reach += common_bits(sent, best.reach, wire, at, last - best.reach) & -symbol;
                if (best.reach == sent_bits && sent_bits + surplus * symbol == received)
                    return best.made;
            }
            now[surplus] = best;
        }
    }
    return (edits){0, 0, MAX_EDITS};
}
