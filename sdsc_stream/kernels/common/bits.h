/* Bit strings, packed high bit first. Twin: bits.py.
 *
 * Reading never leaves a span: bits before its start and after its end are zero. */
#ifndef SDSC_BITS_H
#define SDSC_BITS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

#define MAX_SYMBOLS 65536 /* the longest word of either code; its cubic sum stays below 2^61 */
#define WRITE_SLACK 16    /* a bit_writer scribbles on this many bytes past its last bit */
#define MAX_PACKED (MAX_SYMBOLS / 8 + 1 + WRITE_SLACK)

typedef struct {
    const uint8_t *data;
    int64_t size;
} span;

/* m[j] is the sum of C(i, j) over the positions i that hold a one. */
typedef struct {
    int64_t m[4];
} moments;

typedef struct {
    uint8_t *out;
    uint64_t held;
    unsigned count;
} bit_writer;

#define BIG64(x) (IS_LITTLE_ENDIAN ? swap_bytes64(x) : (x))
#define LITTLE32(x) (IS_LITTLE_ENDIAN ? (x) : swap_bytes32(x))

static inline int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

static inline int64_t modulo(int64_t x, int64_t m)
{
    x %= m;
    return x < 0 ? x + m : x;
}

/* The number nearest to zero that equals x by this modulus. */
static inline int64_t centred(int64_t x, int64_t m) { return modulo(x + m / 2, m) - m / 2; }

/* Big-endian numbers of 1..8 bytes. */
static inline uint64_t load_be(const uint8_t *p, int size)
{
    uint64_t value = 0;
    UNROLL(8)
    for (int i = 0; i < size; i++)
        value = value << 8 | p[i];
    return value;
}

static inline uint64_t load_be64(const uint8_t *p)
{
    uint64_t value;
    memcpy(&value, p, 8);
    return BIG64(value);
}

static inline void store_be(uint8_t *p, int size, uint64_t value)
{
    value = BIG64(value << (64 - 8 * size));
    memcpy(p, &value, (size_t)size);
}

/* Entry i of a list of native 16-bit numbers. */
static inline int64_t load_index(span indexes, int64_t i)
{
    uint16_t index;
    memcpy(&index, indexes.data + 2 * i, sizeof index);
    return index;
}

static inline uint8_t byte_or_zero(span s, int64_t at) { return at >= 0 && at < s.size ? s.data[at] : 0; }

/* At least 57 bits from position `at`, in the high end of the result. */
static inline uint64_t peek_bits(span s, int64_t at)
{
    int64_t first = at >> 3;
    uint64_t value = 0;
    if (first >= 0 && first + 8 <= s.size)
        value = load_be64(s.data + first);
    else
        for (int64_t i = first; i < first + 8; i++)
            value = value << 8 | byte_or_zero(s, i);
    return value << (at & 7);
}

static inline int bit_at(const uint8_t *bits, int64_t at) { return bits[at >> 3] >> (~at & 7) & 1; }
static inline void flip_bit(uint8_t *bits, int64_t at) { bits[at >> 3] ^= 0x80 >> (at & 7); }

/* Append the high `count` bits of `bits`; count is 1..56. */
static inline void put_bits(bit_writer *w, uint64_t bits, unsigned count)
{
    w->held |= (bits & ~(UINT64_MAX >> count)) >> w->count;
    uint64_t stored = BIG64(w->held);
    memcpy(w->out, &stored, 8);
    w->count += count;
    w->out += w->count >> 3;
    w->held <<= w->count & ~7u;
    w->count &= 7;
}

/* For `copy_bits`. Reads up to 17 bytes past the last bit, and one before the first. */
void copy_many_bits(bit_writer *w, const uint8_t *source, int64_t from, int64_t count);

ALWAYS_INLINE void copy_bits(bit_writer *w, span source, int64_t from, int64_t count)
{
    while (count > 56) {
        int64_t taken = smaller(count, 8 * (source.size - 18) - from);
        if (from >= 8 && taken > 56)
            copy_many_bits(w, source.data, from, taken);
        else
            put_bits(w, peek_bits(source, from), taken = 56);
        from += taken;
        count -= taken;
    }
    if (count > 0)
        put_bits(w, peek_bits(source, from), (unsigned)count);
}

/* The moments of a single one at position i. */
static inline moments moments_at(int64_t i) { return (moments){{1, i, i * (i - 1) / 2, i * (i - 1) * (i - 2) / 6}}; }

/* The moments after every position grows by `by`: Vandermonde's identity. */
static inline moments shifted(moments x, int64_t by)
{
    const int64_t *m = x.m;
    moments c = moments_at(by);
    return (moments){{m[0], m[1] + c.m[1] * m[0], m[2] + c.m[1] * m[1] + c.m[2] * m[0],
                      m[3] + c.m[1] * m[2] + c.m[2] * m[1] + c.m[3] * m[0]}};
}

static inline moments plus(moments x, int64_t times, moments y)
{
    for (int j = 0; j < 4; j++)
        x.m[j] += times * y.m[j];
    return x;
}

/* Some bits: how many they are, the sum of their indexes, and the sum of the squares of those. */
typedef struct {
    int64_t count, indexes, squares;
} tally;

/* [k][b]: the tally of the ones of b, as byte k of a word. Its fields start at bits 0, 16 and 32. Those of a
 * whole word reach 64, 2016 and 85344, so entries can be added without a carry from one field to the next. */
extern uint64_t packed_tallies[8][256];

static inline tally unpacked_tally(uint64_t packed)
{
    return (tally){packed & 0xFFFF, packed >> 16 & 0xFFFF, (int64_t)(packed >> 32)};
}

/* The tally after every index grows by `by`. */
static inline tally moved_tally(tally x, int64_t by)
{
    return (tally){x.count, x.indexes + by * x.count, x.squares + by * (2 * x.indexes + by * x.count)};
}

void bits_init(void);
moments bit_moments_by_table(const uint8_t *bits, int64_t size, int64_t first);

#endif
