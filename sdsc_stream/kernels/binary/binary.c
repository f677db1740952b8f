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

/* One hypothesis about the damage: a bit of value `lost` goes back in (shift 1) or comes out (shift -1),
 * and one bit rises (flip 1) or falls (flip -1). */
typedef struct {
    const received_word *received;
    span z;
    int64_t n;
    int shift, lost, flip;
} hypothesis;

/* Write the word that has the indel at position p and the flip at e, if the bits there allow it. */
static bool undo(uint8_t *word, const hypothesis *h, int64_t p, int64_t e)
{
    if (h->shift < 0 && (p > h->n + 1 || bit_at(h->z.data, p - 1) != h->lost))
        return false;
    if (h->flip) {
        int before = h->shift > 0 && e == p ? h->lost : bit_at(h->z.data, e - 1 - (e >= p ? h->shift : 0));
        if (before != (h->flip < 0))
            return false;
    }
    bit_writer out = {word, 0, 0};
    copy_bits(&out, h->z, 0, p - 1);
    if (h->shift > 0)
        put_bits(&out, (uint64_t)h->lost << 63, 1);
    copy_bits(&out, h->z, p - 1 + (h->shift < 0), h->n - p + (h->shift <= 0));
    if (h->flip)
        flip_bit(word, e - 1);
    return true;
}

/* The sums that the flip has to explain, if the indel is at some place. A flip at e has a = e and b = e (e + 1) / 2. */
typedef struct {
    int64_t a, b, c;
} weights;

static inline int64_t triangle(int64_t a) { return a * (a + 1) / 2; }

/* Zero if sums a and b agree on the flip's place. */
static inline int64_t misfit(weights w) { return w.b - triangle(w.a); }

static inline bool fits(const hypothesis *h, weights w)
{
    return misfit(w) == 0 && (h->flip ? w.a >= 1 && w.a <= h->n : w.a == 0) &&
           (w.c - code_sums(moments_at(w.a)).m[3]) % code_moduli(h->n).m[3] == 0;
}

/* A sum that fits lies in 0..most, and a sweep moves it one way, by less than the rest of its modulus. So if it
 * starts as the last equal number that is not yet past that range, it never needs reducing. */
static int64_t before_range(int64_t sum, int64_t modulus, int64_t most, int64_t step)
{
    return step > 0 && sum > most ? sum - modulus : sum;
}

static inline bool is_past_range(weights w, int64_t n, int64_t step)
{
    return step > 0 ? w.a > n || w.b > triangle(n) : w.a < 0 || w.b < 0;
}

/* The place of the indel, as it is swept from left to right. The word changes only when it passes a bit unlike `lost`. */
typedef struct {
    const hypothesis *h;
    uint8_t *word;
    int64_t length, step;   /* the bits to sweep, and what sum a gains at each unlike bit */
    int64_t first_position; /* what the bit at index 0 counts as */
    weights w;
} indel_cursor;

/* Pass the bits from index `at` on at once, unless the weights may fit among them. `unlike` is their tally by position.
 *
 * Passing position i moves the misfit by step * (i - the larger of a before and after). So while all positions lie on
 * one side of a, the misfit moves one way, and is zero only if its sign changes. Otherwise that distance bounds each
 * move. */
static inline bool skip(indel_cursor *k, int64_t at, int64_t bits, tally unlike)
{
    const weights from = k->w;
    const weights to = {from.a + k->step * unlike.count, from.b + k->step * unlike.indexes,
                        from.c + k->step * unlike.squares};
    const int64_t first = at + k->first_position, last = first + bits - 1;
    const int64_t least_a = smaller(from.a, to.a), most_a = larger(from.a, to.a);
    const bool is_one_way = first >= most_a || last <= least_a;
    const bool keeps_its_sign = misfit(from) < 0 ? misfit(to) < 0 : misfit(from) > 0 && misfit(to) > 0;
    const int64_t most_move = unlike.count * larger(last - least_a, most_a - first);
    if (is_one_way ? !keeps_its_sign : llabs(misfit(from)) <= most_move)
        return false;
    k->w = to;
    return true;
}

static bool sweep_64_bits(indel_cursor *k, int64_t at)
{
    uint64_t unlike = peek_bits(k->h->z, at) ^ -(uint64_t)k->h->lost, packed = 0;
    if (k->length - at < 64)
        unlike &= ~(UINT64_MAX >> (k->length - at));
    UNROLL(8)
    for (int byte = 0; byte < 8; byte++)
        packed += packed_tallies[byte][unlike >> (56 - 8 * byte) & 255];
    if (skip(k, at, 64, moved_tally(unpacked_tally(packed), at + k->first_position)))
        return false;
    while (unlike) {
        const int next = leading_zeros64(unlike);
        const int64_t index = at + next, i = index + k->first_position;
        unlike ^= UINT64_C(1) << (63 - next);
        k->w = (weights){k->w.a + k->step, k->w.b + k->step * i, k->w.c + k->step * i * i};
        if (fits(k->h, k->w) && undo(k->word, k->h, index + 2, k->w.a))
            return true;
    }
    return false;
}

/* The tally, by position, of the bits unlike `lost` in the span at index `at`. */
static tally unlike_in_span(const indel_cursor *k, int64_t at, int64_t bits)
{
    moments x = k->h->received->of_span[at / SPAN_BITS];
    if (k->h->lost) {
        /* The zeros are all positions less the ones, and the sum of C(i, j) over i < p is C(p, j + 1). */
        const moments all = plus(moments_at(at + bits + 1), -1, moments_at(at + 1));
        x = (moments){{all.m[1] - x.m[0], all.m[2] - x.m[1], all.m[3] - x.m[2], 0}};
    }
    const int64_t squares = 2 * x.m[2] + x.m[1]; /* i^2 = 2 C(i, 2) + i */
    return moved_tally((tally){x.m[0], x.m[1], squares}, k->first_position - 1);
}

/* Most spans are passed whole, and so are most words of 64 bits in the others. Sum c stays below
 * 3 n^3 + (n + 1)^3 < 2^51. */
static bool sweep_indel(uint8_t *word, const hypothesis *h, moments at_left_end)
{
    const moments moduli = code_moduli(h->n);
    const int64_t sign = h->flip ? -h->flip : 1, step = sign * h->shift * (h->lost ? 1 : -1);
    const moments need = syndrome(plus((moments){{0}}, sign, at_left_end), h->n);
    const weights w = {before_range(need.m[1], moduli.m[1], h->n, step),
                       before_range(need.m[2], moduli.m[2], triangle(h->n), step), need.m[3]};
    if (fits(h, w) && undo(word, h, 1, w.a))
        return true;
    /* No word has its indel behind bit n + 1, so a sweep has at most n bits. */
    indel_cursor k = {h, word, h->shift ? h->n - (h->shift > 0) : 0, step, 1 + (h->shift > 0), w};
    for (int64_t start = 0; start < k.length && !is_past_range(k.w, h->n, step); start += SPAN_BITS) {
        const int64_t bits = smaller(SPAN_BITS, h->n - start); /* one too many at the end does no harm */
        if (skip(&k, start, bits, unlike_in_span(&k, start, bits)))
            continue;
        for (int64_t at = start; at < smaller(start + bits, k.length); at += 64)
            if (sweep_64_bits(&k, at))
                return true;
    }
    return false;
}

void receive_word(received_word *received, int64_t n, span wire, int64_t start)
{
    uint8_t *z = received->padded + PIECE_MARGIN;
    bit_writer out = {z, 0, 0};
    copy_bits(&out, wire, start, n);
    received->n = n;
    received->total = (moments){{0}};
    for (int64_t at = 0; at < n; at += SPAN_BITS) {
        const moments x = path->bit_moments(z + at / 8, (smaller(SPAN_BITS, n - at) + 7) / 8, at + 1);
        received->of_span[at / SPAN_BITS] = x;
        received->total = plus(received->total, 1, x);
    }
    put_bits(&out, peek_bits(wire, start + n), 1);
}

bool binary_correct(uint8_t *word, const received_word *received, int64_t length)
{
    const int64_t n = received->n, last = larger(n, length);
    hypothesis h = {received, {received->padded + PIECE_MARGIN, n / 8 + 1}, n, (int)(n - length), 0, 0};
    /* A shorter word does not have the last of the n bits, and a longer one has one more. */
    const moments own = plus(received->total, -h.shift * bit_at(h.z.data, last - 1), moments_at(last));
    const moments moved = shifted(own, h.shift);
    for (h.lost = 0; h.lost <= (h.shift != 0); h.lost++) {
        /* With the indel at the left end, a restored bit is at position 1 and a surplus one at 0. */
        moments x = plus(moved, h.shift * h.lost, moments_at(h.shift > 0));
        h.flip = (int)modulo(2 - x.m[0], 5) - 2;
        if (h.flip >= -1 && h.flip <= 1 && sweep_indel(word, &h, x))
            return true;
    }
    return false;
}
