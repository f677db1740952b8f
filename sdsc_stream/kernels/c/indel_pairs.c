/* Pairs of indels that give a word of bits the wanted sums. Twin: twins/indel_pairs.py. */
#include "two_edits.h"

typedef struct {
    search_tables *tables;
    int64_t length, n, unlike[2]; /* how many bits are unlike 0, and unlike 1 */
    bool (*visit)(void *context, indel left, indel right);
    void *context;
} pairing;

static void tabulate(pairing *s, const uint8_t *z)
{
    search_tables *t = s->tables;
    int64_t ones = 0, indexes = 0, squares = 0, all_indexes = 0, all_squares = 0;
    t->indexes[0][0] = t->indexes[1][0] = 0;
    t->squares[0][0] = t->squares[1][0] = 0;
    for (int64_t k = 0; k < s->length; k++) {
        /* Both tables are written each time, since a branch on random bits costs more. */
        int64_t bit = bit_at(z, k);
        ones += bit;
        indexes += -bit & k;
        squares += -bit & k * k;
        all_indexes += k;
        all_squares += k * k;
        t->indexes[0][ones] = (uint32_t)indexes;
        t->squares[0][ones] = squares;
        t->indexes[1][k + 1 - ones] = (uint32_t)(all_indexes - indexes);
        t->squares[1][k + 1 - ones] = all_squares - squares;
    }
    s->unlike[0] = ones;
    s->unlike[1] = s->length - ones;
}

/* The indel that has passed this many unlike bits, with every index at which it can then be. */
static indel placed(const pairing *s, indel edit, int64_t passed)
{
    const uint32_t *sums = s->tables->indexes[edit.value];
    edit.first = passed ? (int64_t)(sums[passed] - sums[passed - 1]) + 1 : 0;
    edit.last = passed < s->unlike[edit.value] ? (int64_t)(sums[passed + 1] - sums[passed]) : s->length;
    edit.last -= edit.shift < 0;
    return edit;
}

/* The sum of (index + offset)^2 over the first `passed` bits unlike `value`. */
static int64_t squares_passed(const pairing *s, int value, int64_t passed, int64_t offset)
{
    return s->tables->squares[value][passed] +
           (2 * (int64_t)s->tables->indexes[value][passed] + offset * passed) * offset;
}

/* `need` is what the sums lack while both indels are at the left end. They pass t and u unlike bits. */
static bool walk(const pairing *s, indel left, indel right, moments need)
{
    const moments moduli = code_moduli(s->n);
    const int64_t left_step = left.value ? left.shift : -left.shift, left_offset = 1 + (left.shift > 0);
    const int64_t right_step = right.value ? right.shift : -right.shift;
    const int64_t right_offset = 1 + (right.shift > 0) + left.shift;
    const uint32_t *left_sums = s->tables->indexes[left.value], *right_sums = s->tables->indexes[right.value];
    const int64_t slope = -left_step * right_step, most = s->unlike[right.value];
    const int64_t origin =
        slope < 0 ? modulo(right_step * need.m[1], moduli.m[1]) : centred(right_step * need.m[1], moduli.m[1]);
    const int64_t b = centred(need.m[2], moduli.m[2]);
    const int64_t first = slope < 0 ? origin - most : -origin;
    const int64_t last = smaller(s->unlike[left.value], slope < 0 ? origin : most - origin);
    for (int64_t t = first < 0 ? 0 : first; t <= last; t++) {
        int64_t u = origin + slope * t;
        if (left_step * (left_sums[t] + left_offset * t) + right_step * (right_sums[u] + right_offset * u) != b)
            continue;
        int64_t c = left_step * squares_passed(s, left.value, t, left_offset) +
                    right_step * squares_passed(s, right.value, u, right_offset);
        if ((c - need.m[3]) % moduli.m[3])
            continue;
        indel one = placed(s, left, t), other = placed(s, right, u);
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
    pairing s = {tables, length, n, {-1, -1}, visit, context};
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
                tabulate(&s, z);
            if (walk(&s, left, right, need))
                return true;
        }
    }
    return false;
}
