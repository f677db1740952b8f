#include "binary.h"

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

/* Whether (a, b, c), of which a and b are reduced, are the weights of the flip. */
static inline bool fits(const guess *g, int64_t a, int64_t b, int64_t c)
{
    return b == (a * (a + 1) >> 1) && (g->flip ? a >= 1 && a <= g->n : a == 0) &&
           (c - code_sums(moments_at(a)).m[3]) % code_moduli(g->n).m[3] == 0;
}

/* Move the indel from left to right. The word changes only when it passes a bit unlike `lost`. */
static bool walk(uint8_t *word, const guess *g, moments at_left_end)
{
    moments moduli = code_moduli(g->n);
    int64_t sign = g->flip ? -g->flip : 1;
    moments need = syndrome(plus((moments){{0}}, sign, at_left_end), g->n);
    int64_t a = need.m[1], b = need.m[2], c = need.m[3];
    if (fits(g, a, b, c) && undo(word, g, 1, a))
        return true;
    int64_t step = sign * g->shift * (g->lost ? 1 : -1), length = g->shift ? g->n - g->shift : 0;
    for (int64_t at = 0; at < length; at += 56) {
        int count = (int)smaller(56, length - at);
        uint64_t unlike = (peek_bits(g->z, at) ^ -(uint64_t)g->lost) & ~(UINT64_MAX >> count);
        /* Reversed, because clearing the lowest bit is the cheapest way to step. */
        unlike = swap_bytes64(unlike);
        unlike = (unlike & 0x0F0F0F0F0F0F0F0F) << 4 | (unlike >> 4 & 0x0F0F0F0F0F0F0F0F);
        unlike = (unlike & 0x3333333333333333) << 2 | (unlike >> 2 & 0x3333333333333333);
        unlike = (unlike & 0x5555555555555555) << 1 | (unlike >> 1 & 0x5555555555555555);
        for (; unlike; unlike &= unlike - 1) {
            int64_t passed = at + trailing_zeros64(unlike) + 1, i = passed + (g->shift > 0);
            a += step;
            b += step * i;
            c += step * i * i;
            if (RARELY((uint64_t)a >= (uint64_t)moduli.m[1] || (uint64_t)b >= (uint64_t)moduli.m[2])) {
                a = modulo(a, moduli.m[1]);
                b = modulo(b, moduli.m[2]);
            }
            if (fits(g, a, b, c) && undo(word, g, passed + 1, a))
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
