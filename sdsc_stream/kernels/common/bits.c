#include "bits.h"

#include "../cpu/paths.h"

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

void copy_many_bits(bit_writer *w, const uint8_t *source, int64_t from, int64_t count)
{
    from -= w->count; /* so that whole bytes are written; the first is corrected afterwards */
    count += w->count;
    source += from >> 3;
    const int shift = from & 7;
    uint8_t first = (uint8_t)(load_be(source, 2) << shift >> 8);
    uint8_t last = (uint8_t)(load_be(source + (count >> 3), 2) << shift >> 8);
    path->copy_shifted(w->out, source, shift, count >> 3);
    w->out[0] = (uint8_t)(w->held >> 56 | (first & 0xFF >> w->count));
    w->out += count >> 3;
    w->count = count & 7;
    w->out[0] = last &= (uint8_t)(0xFF00 >> w->count);
    w->held = (uint64_t)last << 56;
}
