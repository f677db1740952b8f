#include "binary.h"

#include <stdlib.h>

void binary_message(uint8_t *message, const parity_layout *layout, span wire, int64_t start, int64_t bits)
{
    bit_writer out = {message, 0, 0};
    for (const struct stretch *s = layout->stretch; s < layout->stretch + layout->stretches && bits > 0; s++) {
        copy_bits(&out, wire, start + s->start, smaller(s->length, bits));
        bits -= s->length;
    }
}

/* One guess at the damage: a bit of value `lost` goes back in (shift 1) or comes out (shift -1),
 * and one bit rises (flip 1) or falls (flip -1). */
typedef struct {
    span z;
    int64_t n;
    int shift, lost, flip;
} guess;

/* Write the word that has the indel at position p and the flip at e, if the bits there allow it. */
static bool undo(uint8_t *word, const guess *g, int64_t p, int64_t e)
{
    if (g->shift < 0 && (p > g->n + 1 || bit_at(g->z.data, p - 1) != g->lost))
        return false;
    if (g->flip) {
        int before = g->shift > 0 && e == p ? g->lost : bit_at(g->z.data, e - 1 - (e >= p ? g->shift : 0));
        if (before != (g->flip < 0))
            return false;
    }
    bit_writer out = {word, 0, 0};
    copy_bits(&out, g->z, 0, p - 1);
    if (g->shift > 0)
        put_bits(&out, (uint64_t)g->lost << 63, 1);
    copy_bits(&out, g->z, p - 1 + (g->shift < 0), g->n - p + (g->shift <= 0));
    if (g->flip)
        flip_bit(word, e - 1);
    return true;
}

/* The sums that the flip has to explain, if the indel is at some place. A flip at e has a = e and b = e (e + 1) / 2. */
typedef struct {
    int64_t a, b, c;
} weights;

static inline int64_t triangle(int64_t a) { return a * (a + 1) / 2; }

static inline bool fits(const guess *g, weights w)
{
    return w.b == triangle(w.a) && (g->flip ? w.a >= 1 && w.a <= g->n : w.a == 0) &&
           (w.c - code_sums(moments_at(w.a)).m[3]) % code_moduli(g->n).m[3] == 0;
}

/* A sum that fits lies in 0..most, and a walk moves it one way, by less than the rest of its modulus. So if it
 * starts as the last equal number that is not yet past that range, it never needs reducing. */
static int64_t before_range(int64_t sum, int64_t modulus, int64_t most, int64_t step)
{
    return step > 0 && sum > most ? sum - modulus : sum;
}

static inline bool is_past_range(weights w, int64_t n, int64_t step)
{
    return step > 0 ? w.a > n || w.b > triangle(n) : w.a < 0 || w.b < 0;
}

/* Whether the weights can fit while the indel passes some of the 64 bits from position i on. Passing position j
 * moves b - triangle(a) by at most |j - a| + 1, and within these bits j and a each move by at most 64. */
static inline bool may_fit_within(weights w, int64_t i, int64_t count)
{
    return llabs(w.b - triangle(w.a)) <= count * (llabs(i - w.a) + 2 * 64 + 1);
}

/* Move the indel from left to right. The word changes only when it passes a bit unlike `lost`.
 * Most words of 64 bits are passed whole. Sum c stays below 3 n^3 + (n + 1)^3 < 2^51. */
static bool walk(uint8_t *word, const guess *g, moments at_left_end)
{
    const moments moduli = code_moduli(g->n);
    const int64_t sign = g->flip ? -g->flip : 1, step = sign * g->shift * (g->lost ? 1 : -1);
    const moments need = syndrome(plus((moments){{0}}, sign, at_left_end), g->n);
    weights w = {before_range(need.m[1], moduli.m[1], g->n, step),
                 before_range(need.m[2], moduli.m[2], triangle(g->n), step), need.m[3]};
    if (fits(g, w) && undo(word, g, 1, w.a))
        return true;
    const int64_t length = g->shift ? g->n - g->shift : 0, first_position = 1 + (g->shift > 0);
    for (int64_t at = 0; at < length && !is_past_range(w, g->n, step); at += 64) {
        uint64_t unlike = peek_bits(g->z, at) ^ -(uint64_t)g->lost, packed = 0;
        if (length - at < 64)
            unlike &= ~(UINT64_MAX >> (length - at));
        UNROLL(8)
        for (int k = 0; k < 8; k++)
            packed += packed_tallies[k][unlike >> (56 - 8 * k) & 255];
        const tally all = moved_tally(unpacked_tally(packed), at + first_position);
        if (!may_fit_within(w, at + first_position, all.count)) {
            w = (weights){w.a + step * all.count, w.b + step * all.indexes, w.c + step * all.squares};
            continue;
        }
        /* Reversed, because clearing the lowest bit is the cheapest way to step. */
        unlike = swap_bytes64(unlike);
        unlike = (unlike & 0x0F0F0F0F0F0F0F0F) << 4 | (unlike >> 4 & 0x0F0F0F0F0F0F0F0F);
        unlike = (unlike & 0x3333333333333333) << 2 | (unlike >> 2 & 0x3333333333333333);
        unlike = (unlike & 0x5555555555555555) << 1 | (unlike >> 1 & 0x5555555555555555);
        for (; unlike; unlike &= unlike - 1) {
            const int64_t index = at + trailing_zeros64(unlike), i = index + first_position;
            w = (weights){w.a + step, w.b + step * i, w.c + step * i * i};
            if (fits(g, w) && undo(word, g, index + 2, w.a))
                return true;
        }
    }
    return false;
}

bool binary_correct(uint8_t *word, int64_t n, span wire, int64_t start, int64_t length)
{
    uint8_t z[MAX_PACKED];
    bit_writer out = {z, 0, 0};
    copy_bits(&out, wire, start, length);
    guess g = {{z, (length + 7) / 8}, n, (int)(n - length), 0, 0};
    moments moved = path->bit_moments(z, g.z.size, 1 + g.shift);
    for (g.lost = 0; g.lost <= (g.shift != 0); g.lost++) {
        /* With the indel at the left end, a restored bit is at position 1 and a surplus one at 0. */
        moments x = plus(moved, g.shift * g.lost, moments_at(g.shift > 0));
        g.flip = (int)modulo(2 - x.m[0], 5) - 2;
        if (g.flip >= -1 && g.flip <= 1 && walk(word, &g, x))
            return true;
    }
    return false;
}
