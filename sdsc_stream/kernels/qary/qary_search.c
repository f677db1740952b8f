/* The bodies within two edits of some bytes that have a given label. Twin: qary_search.py.
 *
 * For two substitutions, each place of the first gives the second by the symbol sums. Two indels of symbols are two
 * indels of the signature, so indel_pairs.c finds their places to within a run, and the symbol sums give the lost
 * values. Whatever fits those sums is built, and must have the whole label. `z` is the received word. */
#include <stdlib.h>

#include "../binary/two_edits.h"

#define Q 256
#define INDEL_REACH 2 /* an indel of a symbol is at most this far from the one that it makes in the signature */
#define MARGIN 6      /* places this near to an end of either range are always tried */

/* At this index of z, `value` goes back in (shift 1), a symbol comes out (-1), or `value` is added (0). */
typedef struct {
    int64_t index, shift, value;
} change;

typedef struct {
    const word_judge *judge;
    span z;
    int64_t n;
    const label *wanted;
    int64_t residual[SYMBOL_SUMS]; /* the label less the sums of z */
    int64_t moduli[SYMBOL_SUMS];
    search_limits left;
    change built[MAX_WORDS][2]; /* the first words, so that they are not built again */
    int built_count;
    bool has_tables, is_accepted;
} search;

/* Build a word, and show it to the judge if it has the label. This and the functions below return whether the search is
 * over. */
static bool offer(search *s, change left, change right)
{
    const change both[2] = {left, right};
    for (int k = 0; k < s->built_count; k++)
        if (memcmp(s->built[k], both, sizeof both) == 0)
            return false;
    if (s->built_count < MAX_WORDS)
        memcpy(s->built[s->built_count++], both, sizeof both);
    uint8_t *out = s->judge->word;
    int64_t from = 0;
    for (const change *c = both; c < both + 2; c++) {
        memcpy(out, s->z.data + from, (size_t)(c->index - from));
        out += c->index - from;
        if (c->shift >= 0)
            *out++ = (uint8_t)(c->value + (c->shift ? 0 : s->z.data[c->index]));
        from = c->index + (c->shift <= 0);
    }
    memcpy(out, s->z.data + from, (size_t)(s->z.size - from));
    label sums = qary_label((span){s->judge->word, s->n}, Q);
    s->is_accepted = memcmp(&sums, s->wanted, sizeof sums) == 0 && s->judge->accepts(s->judge->context);
    return s->is_accepted || --s->left.words == 0;
}

static bool is_symbol(int64_t x) { return x >= 0 && x < Q; }

static bool offer_hit(void *context, int64_t total, sweep_hit hit)
{
    search *s = context;
    const change first = {hit.p - 1, 0, total - hit.delta}, second = {hit.e - 1, 0, hit.delta};
    const bool is_two_errors = hit.e > hit.p && hit.e <= s->n && first.value;
    return is_two_errors && is_symbol(s->z.data[first.index] + first.value) &&
           is_symbol(s->z.data[second.index] + second.value) && offer(s, first, second);
}

/* `total` is the sum of both errors. */
static bool undo_substitutions(search *s, int64_t total)
{
    const sweep from_left = {s->z.data, 0, total, 1, s->residual[1], s->residual[2]};
    return sweep_places(from_left, s->n - 1, s->n, s->moduli[1], s->moduli[2], offer_hit, s);
}

static void tabulate(search *s)
{
    search_tables *t = s->judge->tables;
    t->plain[s->z.size] = 0;
    t->weighted[s->z.size] = 0;
    for (int64_t k = s->z.size - 1; k >= 0; k--) {
        t->plain[k] = t->plain[k + 1] + s->z.data[k];
        t->weighted[k] = t->weighted[k + 1] + (k + 1) * s->z.data[k];
    }
    s->has_tables = true;
}

/* Solve for the values that two indels at known places restore, in O(1). */
static bool undo_indels(search *s, change left, change right)
{
    /* A symbol that comes out takes up its index, where one that goes back in does not. */
    if (left.index + (left.shift < 0) > right.index || right.index + (right.shift < 0) > s->z.size)
        return false;
    const search_tables *t = s->judge->tables;
    /* p and e are the positions in the repaired word. Each indel moves all the symbols behind it by its shift. */
    const int64_t p = left.index + (left.shift > 0), e = right.index + left.shift + (right.shift > 0);
    const int64_t left_rest = t->plain[left.index], right_rest = t->plain[right.index];
    const int64_t moved = s->residual[1] - left.shift * left_rest - right.shift * right_rest;
    /* A symbol that comes out counts as its negative, put in beside it. */
    left.value = left.shift < 0 ? -s->z.data[left.index] : 0;
    right.value = right.shift < 0 ? -s->z.data[right.index] : 0;
    const int64_t restored = modulo(s->residual[0] - left.value - right.value, symbol_modulus(0, s->n, Q));
    if (left.shift > 0 && right.shift > 0) {
        right.value = (modulo(moved, s->moduli[1]) - restored * p) / (e - p);
        left.value = restored - right.value;
    } else if (left.shift > 0) {
        left.value = restored;
    } else if (right.shift > 0) {
        right.value = restored;
    } else if (restored) {
        return false;
    }
    if (!is_symbol(left.shift * left.value) || !is_symbol(right.shift * right.value) ||
        (moved - left.value * p - right.value * e) % s->moduli[1])
        return false;
    /* What the moves and the two values add to the third sum. */
    int64_t squares = 2 * left.shift * t->weighted[left.index] + left_rest +
                      2 * right.shift * (t->weighted[right.index] + left.shift * right_rest) + right_rest;
    squares += left.value * p * p + right.value * e * e;
    return (s->residual[2] - squares) % s->moduli[2] == 0 && offer(s, left, right);
}

/* Whether the two symbols before this index and the two from it on are all equal. */
static inline bool is_inside_constant_run(span z, int64_t i)
{
    return i >= 2 && i + 2 <= z.size && z.data[i] == z.data[i - 1] && z.data[i] == z.data[i - 2] &&
           z.data[i] == z.data[i + 1];
}

static bool is_near_an_end(const indel *range, int64_t i)
{
    return llabs(i - range->first) < MARGIN || llabs(i - range->last) < MARGIN;
}

/* The first place from i on that does not just repeat another. */
static int64_t next_needed(const search *s, int64_t i, int64_t last, const indel *one, const indel *other)
{
    while (i < last && is_inside_constant_run(s->z, i) && !is_near_an_end(one, i) && !is_near_an_end(other, i))
        i++;
    return i;
}

/* Try every pair of needed places in two ranges. A short range, as all are in whitened data, has no others. */
static bool try_places(search *s, indel one, indel other)
{
    if (!s->has_tables)
        tabulate(s);
    const bool may_skip = one.last - one.first >= 2 * MARGIN || other.last - other.first >= 2 * MARGIN;
    const int64_t last_i = smaller(one.last, s->z.size), last_j = smaller(other.last, s->z.size);
    for (int64_t i = larger(one.first, 0); i <= last_i;
         i = may_skip ? next_needed(s, i + 1, last_i, &one, &other) : i + 1)
        for (int64_t j = larger(other.first, 0); j <= last_j;
             j = may_skip ? next_needed(s, j + 1, last_j, &one, &other) : j + 1) {
            change a = {i, one.shift, 0}, b = {j, other.shift, 0};
            if (s->left.pairs-- == 0 || (i <= j ? undo_indels(s, a, b) : undo_indels(s, b, a)))
                return true;
        }
    return false;
}

static bool try_near(void *context, indel left, indel right)
{
    return try_places(context, (indel){left.shift, 0, left.first - INDEL_REACH, left.last + INDEL_REACH},
                      (indel){right.shift, 0, right.first - INDEL_REACH, right.last + INDEL_REACH});
}

/* Take out the symbol at `out`, and put one back from `first` to `last`: in one run, but for INDEL_REACH at each end. */
static bool try_along_run(search *s, int64_t out, int64_t first, int64_t last)
{
    const indel removal = {-1, 0, out, out};
    if (last - first <= 2 * MARGIN)
        return try_places(s, (indel){1, 0, first, last}, removal);
    const uint8_t *z = s->z.data;
    const int64_t value = modulo(s->residual[0] + z[out], s->moduli[0]);
    int64_t low = first + INDEL_REACH, high = last - INDEL_REACH;
    const int sign = z[low + 1] > z[low] ? 1 : -1;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (sign * z[middle] < sign * value)
            low = middle + 1;
        else
            high = middle;
    }
    return try_places(s, (indel){1, 0, first, first + MARGIN - 1}, removal) ||
           try_places(s, (indel){1, 0, low, low}, removal) ||
           try_places(s, (indel){1, 0, last - MARGIN + 1, last}, removal);
}

/* An unchanged signature puts both indels in or beside one of its runs. */
static void try_within_runs(search *s, const uint8_t *signature)
{
    for (int64_t i = 0, run_start = 0, run_end = 0; i < s->n; i++) {
        if (i > INDEL_REACH && bit_at(signature, i - INDEL_REACH) != bit_at(signature, i - INDEL_REACH - 1))
            run_start = i - INDEL_REACH;
        while (run_end < s->n &&
               (run_end <= i + INDEL_REACH || bit_at(signature, run_end) == bit_at(signature, run_end - 1)))
            run_end++;
        if (!is_inside_constant_run(s->z, i) &&
            (try_along_run(s, i, run_start - INDEL_REACH, i) || try_along_run(s, i, i + 1, run_end + 1)))
            return;
    }
}

static void search_indels(search *s)
{
    const int64_t length = s->z.size;
    const int shift = (int)(s->n - length);
    if (s->n < SHORTEST_PAIRED) {
        for (int64_t i = 0; i <= length; i++)
            for (int64_t j = 0; j <= length; j++)
                if (try_places(s, (indel){shift < 0 ? -1 : 1, 0, i, i}, (indel){shift > 0 ? 1 : -1, 0, j, j}))
                    return;
        return;
    }
    uint8_t signature[MAX_PACKED];
    pack_signature(signature, s->z);
    moments wanted;
    memcpy(wanted.m, s->wanted->sum + SYMBOL_SUMS, sizeof wanted);
    if (shift == 0 && is_zero(plus(syndrome(moments_of(signature, length), length), -1, wanted)))
        try_within_runs(s, signature);
    else
        find_indel_pairs(s->judge->tables, signature, length, s->n, wanted, try_near, s);
}

bool qary_search(const word_judge *judge, int64_t n, span received, const label *wanted, search_limits limits)
{
    const int64_t shift = n - received.size;
    search s = {.judge = judge,
                .z = received,
                .n = n,
                .wanted = wanted,
                .left = limits,
                .moduli = {symbol_modulus(0, n, Q), symbol_modulus(1, n, Q), symbol_modulus(2, n, Q)}};
    path->power_sums(received.data, received.size, s.residual);
    for (int j = 0; j < SYMBOL_SUMS; j++)
        s.residual[j] = modulo(wanted->sum[j] - s.residual[j], s.moduli[j]);
    if (shift == 0 && (undo_substitutions(&s, s.residual[0]) || undo_substitutions(&s, s.residual[0] - s.moduli[0])))
        return s.is_accepted;
    search_indels(&s);
    return s.is_accepted;
}
