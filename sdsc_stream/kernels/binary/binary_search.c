/* The codewords within two edits of some bits. Twin: binary_search.py. */
#include <math.h>

#include "two_edits.h"

typedef struct {
    const word_judge *judge;
    span z;
    int64_t length, n;
    int built;
    bool is_accepted;
} search;

/* Rounded down. That is exact, since x is far below 2^52. */
static int64_t square_root(int64_t x) { return x > 0 ? (int64_t)sqrt((double)x) : 0; }

static bool undo_two_flips(const search *s, moments x)
{
    const moments moduli = code_moduli(s->n), sums = code_sums(x);
    const int64_t rises = centred(-sums.m[0], 5);
    int64_t total, distance; /* of the two positions */
    if (rises == 0) {
        distance = centred(-sums.m[1], moduli.m[1]);
        if (distance == 0)
            return false;
        total = 2 * centred(-sums.m[2], moduli.m[2]) / distance - 1;
    } else {
        total = modulo(-sums.m[1] * (rises / 2), moduli.m[1]);
        distance = square_root(4 * modulo(-sums.m[2] * (rises / 2), moduli.m[2]) - 2 * total - total * total);
    }
    const int64_t places[2] = {(total + distance) / 2, (total - distance) / 2};
    if (places[0] == places[1])
        return false;
    memcpy(s->judge->word, s->z.data, (size_t)s->z.size);
    for (int k = 0; k < 2; k++) {
        if (places[k] < 1 || places[k] > s->n)
            return false;
        x = plus(x, bit_at(s->z.data, places[k] - 1) ? -1 : 1, moments_at(places[k]));
        flip_bit(s->judge->word, places[k] - 1);
    }
    return is_codeword(x, s->n) && s->judge->accepts(s->judge->context);
}

static bool undo_indels(void *context, indel left, indel right)
{
    search *s = context;
    const indel both[2] = {left, right};
    bit_writer out = {s->judge->word, 0, 0};
    int64_t from = 0;
    for (int k = 0; k < 2; k++) {
        copy_bits(&out, s->z, from, both[k].first - from);
        if (both[k].shift > 0)
            put_bits(&out, (uint64_t)both[k].value << 63, 1);
        from = both[k].first + (both[k].shift < 0);
    }
    copy_bits(&out, s->z, from, s->length - from);
    s->is_accepted = s->judge->accepts(s->judge->context);
    return s->is_accepted || ++s->built == MAX_WORDS;
}

bool binary_search(const word_judge *judge, int64_t n, span wire, int64_t start, int64_t length)
{
    const int64_t shift = n - length;
    uint8_t z[MAX_PACKED];
    bit_writer out = {z, 0, 0};
    copy_bits(&out, wire, start, length);
    search s = {judge, {z, (length + 7) / 8}, length, n, 0, false};
    if (shift == 0 && undo_two_flips(&s, moments_of(z, length)))
        return true;
    find_indel_pairs(judge->tables, z, length, n, (moments){{0}}, undo_indels, &s);
    return s.is_accepted;
}
