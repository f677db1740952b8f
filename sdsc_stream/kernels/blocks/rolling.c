/* The CRC-32 of a window at every offset, looked up among given ones. Twin: rolling.py.
 *
 * Each step of a CRC waits for the one before. So the data is cut into a few lanes, whose steps the processor overlaps. */
#include "blocks.h"

#define LANES 4

static uint32_t entering[256];      /* steps a finished CRC, not its register: by its low byte and the new byte */
static uint32_t filter_masks[1024]; /* by the CRC's ten lowest bits */

void rolling_init(void)
{
    for (int byte = 0; byte < 256; byte++)
        entering[byte] = crc_of((span){&(const uint8_t){(uint8_t)byte}, 1});
    for (unsigned high = 0; high < 32; high++)
        for (unsigned low = 0; low < 32; low++)
            filter_masks[32 * high + low] =
                1u << low | 1u << high | 1u << (3 * low + 6 * high + 1) % 32 | 1u << (10 * low + 13 * high + 7) % 32;
}

static inline uint32_t word_of(const uint8_t *words, uint64_t i)
{
    uint32_t word;
    memcpy(&word, words + 4 * i, sizeof word);
    return word;
}

/* CRCs are spread evenly, so a key lies near where its value puts it. Starting there saves most cache misses. */
static bool is_key(span keys, int64_t bits, uint32_t crc)
{
    const uint64_t total = (uint64_t)keys.size / 4, guess = crc * total >> bits;
    uint64_t low = guess, high = guess + 1;
    for (uint64_t step = 64; low > 0 && word_of(keys.data, low) > crc; step *= 2)
        high = low, low -= step < low ? step : low;
    for (uint64_t step = 64; high < total && word_of(keys.data, high) <= crc; step *= 2)
        low = high, high += step < total - high ? step : total - high;
    for (uint64_t count = high - low; count > 1; count -= count / 2)
        low += word_of(keys.data, low + count / 2) <= crc ? count / 2 : 0;
    return word_of(keys.data, low) == crc;
}

typedef struct {
    span keys;
    int64_t bits;
    uint64_t *next_hit[LANES];
    int64_t refused; /* the last CRC that passed the filter but is no key. In periodic data it comes again and again. */
} findings;

static void look_up(findings *found, int lane, int64_t offset, uint32_t crc)
{
    if (crc != found->refused && is_key(found->keys, found->bits, crc))
        *found->next_hit[lane]++ = (uint64_t)offset << 32 | crc;
    else
        found->refused = crc;
}

ALWAYS_INLINE bool passes(const uint8_t *filter, uint32_t last_word, uint32_t crc)
{
    return (filter_masks[crc & 1023] & ~word_of(filter, crc >> 10 & last_word)) == 0;
}

ALWAYS_INLINE uint32_t rolled(uint32_t crc, const uint8_t *leaving, const uint8_t *start, int64_t window)
{
    return crc >> 8 ^ word_of(leaving, start[0]) ^ entering[(uint8_t)crc ^ start[window]];
}

int64_t find_crcs(uint64_t *hits, span data, const crc_index *index)
{
    const int64_t window = index->window, count = data.size - window + 1, per_lane = (count - 1) / LANES;
    const uint8_t *const leaving = index->leaving.data, *const filter = index->filter.data;
    const uint32_t kept = UINT32_MAX >> (32 - index->bits);
    const uint32_t last_word = (uint32_t)(index->filter.size / 4 - 1) & kept >> 10;
    findings found = {.keys = index->keys, .bits = index->bits, .refused = -1};
    uint32_t crcs[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        crcs[lane] = crc_of((span){data.data + lane * per_lane, window});
        found.next_hit[lane] = hits + lane * per_lane;
    }
    for (int64_t step = 0; step < per_lane; step++) {
        UNROLL(4)
        for (int lane = 0; lane < LANES; lane++) {
            const int64_t offset = lane * per_lane + step;
            if (passes(filter, last_word, crcs[lane]))
                look_up(&found, lane, offset, crcs[lane] & kept);
            crcs[lane] = rolled(crcs[lane], leaving, data.data + offset, window);
        }
    }
    /* The last lane also takes the windows that are left over. */
    uint32_t crc = crcs[LANES - 1];
    for (int64_t offset = LANES * per_lane; offset < count; offset++) {
        if (passes(filter, last_word, crc))
            look_up(&found, LANES - 1, offset, crc & kept);
        if (offset + 1 < count)
            crc = rolled(crc, leaving, data.data + offset, window);
    }
    int64_t total = 0;
    for (int lane = 0; lane < LANES; lane++)
        for (const uint64_t *hit = hits + lane * per_lane; hit < found.next_hit[lane]; hit++)
            hits[total++] = *hit;
    return total;
}
