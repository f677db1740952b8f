/* Twin: alignment.py, which states the rules. */
#include "alignment.h"

#include <stdlib.h>

#include "../cpu/paths.h"

#define USUAL_EDITS 2
#define MAX_EDITS 12 /* that are counted in one frame */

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

/* Gives MAX_EDITS substitutions if it takes more than `most` edits, which may be up to MAX_EDITS. */
static edits count_edits(span sent, int64_t sent_bits, span wire, int64_t start, int64_t end, int symbol, int most)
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

/* The best alignment, if it has at most `most` edits. Once one is found, only a better one is worth counting. */
static alignment align_within(span sent, span wire, int64_t origin, int64_t end, int64_t stop, int symbol, int slip,
                              int most)
{
    const int drifts = 2 * slip + 1, delays = stop <= end + slip * symbol ? MAX_SLIP : 0;
    alignment best = {end, {0, 0, INT16_MAX}};
    for (int k = 0; k < drifts + delays; k++) {
        const int64_t late = k < drifts ? 0 : (k - drifts + 1) * symbol;
        const int64_t last = late ? stop : end + DRIFT[k] * symbol;
        if (last < origin || last > stop || late > 8 * sent.size)
            continue;
        const edits made = count_edits(sent, 8 * sent.size - late, wire, origin, last, symbol, most);
        if (total_of(made) < total_of(best.made)) {
            best = (alignment){last + late, made};
            most = (int)smaller(most, total_of(made) - 1);
        }
    }
    return best;
}

/* A low limit makes the count much cheaper, so the usual one is tried first. */
alignment align_frame(span sent, span wire, int64_t origin, int64_t end, int64_t stop, int symbol, int slip)
{
    const alignment best = align_within(sent, wire, origin, end, stop, symbol, slip, USUAL_EDITS);
    return total_of(best.made) <= USUAL_EDITS ? best
                                              : align_within(sent, wire, origin, end, stop, symbol, slip, MAX_EDITS);
}
