/* Pairs of indels that give a word of bits the wanted sums. Twin: indel_pairs.py. */
#include <stdlib.h>

#include "two_edits.h"

typedef struct {
    tally *ones; /* [k]: of the first k bytes */
    const uint8_t *z;
    int64_t length, n, unlike[2]; /* how many bits are unlike 0, and unlike 1 */
    bool (*visit)(void *context, indel left, indel right);
    void *context;
} pairing;

static inline tally with_byte(tally before, int64_t k, unsigned byte)
{
    const tally own = moved_tally(unpacked_tally(packed_tallies[0][byte]), 8 * k);
    return (tally){before.count + own.count, before.indexes + own.indexes, before.squares + own.squares};
}

static void tabulate(pairing *s)
{
    tally ones = s->ones[0] = (tally){0, 0, 0};
    for (int64_t k = 0; 8 * k < s->length; k++)
        s->ones[k + 1] = ones = with_byte(ones, k, s->z[k]);
    s->unlike[0] = ones.count;
    s->unlike[1] = s->length - ones.count;
}

/* Looks up the bits unlike `value`. Each look-up starts from the byte of the last. */
typedef struct {
    int value;
    int64_t byte;
} cursor;

static inline int64_t count_before(const pairing *s, int value, int64_t byte)
{
    return value ? 8 * byte - s->ones[byte].count : s->ones[byte].count;
}

/* The tally of the first `passed` unlike bits. */
static inline tally first_unlike(const pairing *s, cursor *at, int64_t passed)
{
    if (passed == 0)
        return (tally){0, 0, 0};
    int64_t k = at->byte; /* becomes the byte of the last of them; no byte holds more than eight */
    for (int64_t surplus; (surplus = count_before(s, at->value, k) - passed) >= 0;)
        k -= surplus / 8 + 1;
    for (int64_t missing; (missing = passed - count_before(s, at->value, k + 1)) > 0;)
        k += (missing + 7) / 8;
    at->byte = k;
    unsigned byte = at->value ? s->z[k] ^ 0xFF : s->z[k];
    for (int64_t surplus = count_before(s, at->value, k + 1) - passed; surplus > 0; surplus--)
        byte &= byte - 1;
    tally before = s->ones[k];
    if (at->value) {
        const int64_t bits = 8 * k, indexes = bits * (bits - 1) / 2, squares = indexes * (2 * bits - 1) / 3;
        before = (tally){bits - before.count, indexes - before.indexes, squares - before.squares};
    }
    return with_byte(before, k, byte);
}

/* The indel that has passed this many unlike bits, with every index at which it can then be. */
static indel placed(const pairing *s, indel edit, cursor at, int64_t passed)
{
    const int64_t sum = first_unlike(s, &at, passed).indexes;
    edit.first = passed ? sum - first_unlike(s, &at, passed - 1).indexes + 1 : 0;
    edit.last = passed < s->unlike[edit.value] ? first_unlike(s, &at, passed + 1).indexes - sum : s->length;
    edit.last -= edit.shift < 0;
    return edit;
}

/* `need` is what the sums lack while both indels are at the left end. They pass t and u unlike bits. */
static bool sweep_pairs(const pairing *s, indel left, indel right, moments need)
{
    const moments moduli = code_moduli(s->n);
    const int64_t left_step = left.value ? left.shift : -left.shift, left_offset = 1 + (left.shift > 0);
    const int64_t right_step = right.value ? right.shift : -right.shift;
    const int64_t right_offset = 1 + (right.shift > 0) + left.shift;
    const int64_t slope = -left_step * right_step, most = s->unlike[right.value];
    const int64_t origin =
        slope < 0 ? modulo(right_step * need.m[1], moduli.m[1]) : centred(right_step * need.m[1], moduli.m[1]);
    const int64_t b = centred(need.m[2], moduli.m[2]);
    const int64_t first = slope < 0 ? origin - most : -origin;
    const int64_t last = smaller(s->unlike[left.value], slope < 0 ? origin : most - origin);
    /* With each step of t, one indel's share of sum b grows by a position and the other's shrinks by one.
     * Positions lie in 0..length + 2, so a large miss rules out many steps. */
    const int64_t most_per_step = s->length + 2;
    cursor left_at = {left.value, 0}, right_at = {right.value, 0};
    for (int64_t t = first < 0 ? 0 : first, miss; t <= last; t += miss > most_per_step ? miss / most_per_step : 1) {
        const int64_t u = origin + slope * t;
        const tally by_left = moved_tally(first_unlike(s, &left_at, t), left_offset);
        const tally by_right = moved_tally(first_unlike(s, &right_at, u), right_offset);
        miss = llabs(left_step * by_left.indexes + right_step * by_right.indexes - b);
        if (miss || (left_step * by_left.squares + right_step * by_right.squares - need.m[3]) % moduli.m[3])
            continue;
        indel one = placed(s, left, left_at, t), other = placed(s, right, right_at, u);
        int64_t earliest = one.first + (one.shift < 0);
        if (other.first < earliest)
            other.first = earliest;
        if (one.first <= one.last && other.first <= other.last && s->visit(s->context, one, other))
            return true;
    }
    return false;
}

bool find_indel_pairs(search_tables *tables, const uint8_t *z, int64_t length, int64_t n, moments wanted,
                      bool (*visit)(void *context, indel left, indel right), void *context)
{
    pairing s = {tables->ones, z, length, n, {-1, -1}, visit, context};
    const int shift = (int)(n - length);
    const moments moved = path->bit_moments(z, (length + 7) / 8, 1 + shift);
    for (int left_shift = 1; left_shift >= -1; left_shift -= 2) {
        int right_shift = shift - left_shift;
        for (int values = 0; values < 4 && (right_shift == 1 || right_shift == -1); values++) {
            indel left = {left_shift, values >> 1, 0, 0}, right = {right_shift, values & 1, 0, 0};
            moments x = plus(moved, left.shift * left.value, moments_at(left.shift > 0));
            x = plus(x, right.shift * right.value, moments_at(left.shift + (right.shift > 0)));
            moments need = plus(wanted, -1, code_sums(x));
            if (need.m[0] % 5)
                continue;
            if (s.unlike[0] < 0)
                tabulate(&s);
            if (sweep_pairs(&s, left, right, need))
                return true;
        }
    }
    return false;
}
