#include "bits.h"

#include <stdlib.h>

/* A byte's four moments side by side, so that one addition advances them all. Over a chunk of
 * 32 bytes, moment j is needed in running sums up to order 3 - j, where it reaches at most
 * 8 C(32,4) < 2^19, 28 C(32,3) < 2^18, 56 C(32,2) < 2^15 and 70 * 32 < 2^12. In higher orders it
 * overflows only into fields that those orders do not use. */
#define CHUNK 32
static const int FIELD_START[5] = {0, 19, 37, 52, 64};
static uint64_t byte_moments[256];
uint64_t packed_tallies[8][256];

void bits_init(void)
{
    for (int byte = 0; byte < 256; byte++) {
        uint64_t packed = 0;
        for (int i = 0; i < 8; i++)
            for (int j = 0; j < 4; j++)
                packed += (uint64_t)((byte >> (7 - i) & 1) * moments_at(i).m[j]) << FIELD_START[j];
        byte_moments[byte] = packed;
        for (int k = 0; k < 8; k++) {
            uint64_t sums = 0;
            for (uint64_t i = 0, index = 8 * (uint64_t)k; i < 8; i++, index++)
                sums += (byte >> (7 - i) & 1) * (1 | index << 16 | index * index << 32);
            packed_tallies[k][byte] = sums;
        }
    }
}

static inline int64_t field(uint64_t packed, int j)
{
    return (int64_t)(packed << (64 - FIELD_START[j + 1]) >> (64 - FIELD_START[j + 1] + FIELD_START[j]));
}

static inline moments chunk_moments(const uint8_t *bits, int size)
{
    uint64_t s0 = 0, s1 = 0, s2 = 0, s3 = 0; /* s_a sums C(k, a) times the moments of byte k */
    UNROLL(32)
    for (int k = size - 1; k >= 0; k--) {
        s3 += s2;
        s2 += s1;
        s1 += s0;
        s0 += byte_moments[bits[k]];
    }
    /* Byte k starts at 8k, where C(8k,2) = 64 C(k,2) + 28k and C(8k,3) = 512 C(k,3) + 448 C(k,2) + 56k. */
    return (moments){{
        field(s0, 0),
        field(s0, 1) + 8 * field(s1, 0),
        field(s0, 2) + 8 * field(s1, 1) + 64 * field(s2, 0) + 28 * field(s1, 0),
        field(s0, 3) + 8 * field(s1, 2) + 64 * field(s2, 1) + 28 * field(s1, 1) + 512 * field(s3, 0) +
            448 * field(s2, 0) + 56 * field(s1, 0),
    }};
}

moments bit_moments_by_table(const uint8_t *bits, int64_t size, int64_t first)
{
    int64_t at = size - size % CHUNK;
    moments total = chunk_moments(bits + at, (int)(size - at));
    for (at -= CHUNK; at >= 0; at -= CHUNK)
        total = plus(shifted(total, 8 * CHUNK), 1, chunk_moments(bits + at, CHUNK));
    return shifted(total, first);
}

#define STRIDE 32 /* bytes that are compared at once */

/* How many bytes of `a`, in whole strides, equal those that start `shift` bits into `b`. Each has `size` bytes. */
static int64_t common_strides(const uint8_t *a, const uint8_t *b, int shift, int64_t size)
{
    const uint32_t high = 0x01010101u * (0xFF << shift & 0xFF), low = ~high;
    int64_t at = 0;
    for (; at + STRIDE < size; at += STRIDE) {
        lanes difference = {0};
        for (int64_t i = at; i < at + STRIDE; i += (int64_t)sizeof(lanes)) {
            lanes wanted, these, next;
            memcpy(&wanted, a + i, sizeof(lanes));
            memcpy(&these, b + i, sizeof(lanes));
            memcpy(&next, b + i + 1, sizeof(lanes));
            difference |= wanted ^ ((these << shift & high) | (next >> (8 - shift) & low));
        }
        uint64_t halves[2] = {0, 0};
        memcpy(halves, &difference, sizeof(lanes));
        if (halves[0] | halves[1])
            break;
    }
    return at;
}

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
        done += 8 * common_strides(in_a, in_b, (from_b + done) & 7, (limit - done) / 8);
    }
    return limit;
}

edits count_edits(span sent, int64_t sent_bits, span wire, int64_t start, int64_t end, int symbol, int most)
{
    /* For each surplus of insertions over deletions, the path that gets furthest into `sent`. */
    struct path {
        int64_t reach;
        edits made;
    } paths[2][2 * MAX_EDITS + 1];
    int64_t received = end - start;
    const int64_t final_surplus = (received - sent_bits) / symbol;
    for (int cost = 0; cost <= most; cost++) {
        struct path *now = paths[cost & 1] + MAX_EDITS, *before = paths[~cost & 1] + MAX_EDITS;
        for (int surplus = -cost; surplus <= cost; surplus++) {
            now[surplus].reach = -1;
            if (cost + llabs(final_surplus - surplus) > most)
                continue;
            int64_t last = smaller(sent_bits, received - surplus * symbol);
            struct path best = {cost ? -1 : 0, {0, 0, 0}};
            for (int step = -1; step <= 1; step++) { /* a deletion, a substitution, an insertion */
                int from = surplus - step;
                if (from <= -cost || from >= cost || before[from].reach < 0)
                    continue;
                struct path next = before[from];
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
