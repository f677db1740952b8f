/* The bodies within two edits of some bytes that have a given label. Twin: twins/qary_search.py. */
#include "two_edits.h"

#define Q 256

/* At this index of z, `value` goes back in (shift 1), a symbol comes out (-1), or `value` is added (0). */
typedef struct {
    int64_t index, shift, value;
} change;

typedef struct {
    const word_judge *judge;
    span z;
    int64_t n;
    const label *wanted;
    int64_t residual[3], moduli[3]; /* the label less the sums of z */
    int64_t pairs_left;
    change built[MAX_WORDS][2];
    int built_count;
    bool has_tables, is_accepted;
} search;

/* Like all that follow, this returns whether the search is over. */
static bool offer(search *s, change left, change right)
{
    const change both[2] = {left, right};
    for (int k = 0; k < s->built_count; k++)
        if (memcmp(s->built[k], both, sizeof both) == 0)
            return false;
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
    return s->is_accepted || s->built_count == MAX_WORDS;
}

static bool is_symbol(int64_t x) { return x >= 0 && x < Q; }

static bool offer_hit(void *context, int64_t total, sweep_hit hit)
{
    search *s = context;
    const change first = {hit.p - 1, 0, total - hit.delta}, second = {hit.e - 1, 0, hit.delta};
    return hit.e > hit.p && hit.e <= s->n && first.value && is_symbol(s->z.data[first.index] + first.value) &&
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
    if (left.index + (left.shift < 0) > right.index || right.index + (right.shift < 0) > s->z.size)
        return false;
    const search_tables *t = s->judge->tables;
    const int64_t p = left.index + (left.shift > 0), e = right.index + left.shift + (right.shift > 0);
    const int64_t left_rest = t->plain[left.index], right_rest = t->plain[right.index];
    const int64_t moved = s->residual[1] - left.shift * left_rest - right.shift * right_rest;
    /* A symbol that comes out counts as its negative, put in beside it. */
    left.value = left.shift < 0 ? -s->z.data[left.index] : 0;
    right.value = right.shift < 0 ? -s->z.data[right.index] : 0;
    const int64_t restored = modulo(s->residual[0] - left.value - right.value, 2 * Q + 1);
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
    int64_t squares = 2 * left.shift * t->weighted[left.index] + left_rest +
                      2 * right.shift * (t->weighted[right.index] + left.shift * right_rest) + right_rest;
    squares += left.value * p * p + right.value * e * e;
    return (s->residual[2] - squares) % s->moduli[2] == 0 && offer(s, left, right);
}

/* Try every pair of places in two ranges. */
static bool try_places(search *s, indel one, indel other)
{
    if (!s->has_tables)
        tabulate(s);
    for (int64_t i = one.first < 0 ? 0 : one.first; i <= smaller(one.last, s->z.size); i++)
        for (int64_t j = other.first < 0 ? 0 : other.first; j <= smaller(other.last, s->z.size); j++) {
            change a = {i, one.shift, 0}, b = {j, other.shift, 0};
            if (s->pairs_left-- == 0 || (i <= j ? undo_indels(s, a, b) : undo_indels(s, b, a)))
                return true;
        }
    return false;
}

static bool try_near(void *context, indel left, indel right)
{
    return try_places(context, (indel){left.shift, 0, left.first - 2, left.last + 2},
                      (indel){right.shift, 0, right.first - 2, right.last + 2});
}

/* An unchanged signature puts both indels in or beside one of its runs. */
static void try_within_runs(search *s, const uint8_t *signature)
{
    for (int64_t i = 0, run_end = 0; i < s->n; i++) {
        while (run_end < s->n && (run_end <= i + 2 || bit_at(signature, run_end) == bit_at(signature, run_end - 1)))
            run_end++;
        for (int shift = 1; shift >= -1; shift -= 2)
            if (try_places(s, (indel){shift, 0, i, i}, (indel){-shift, 0, i, run_end + 1}))
                return;
    }
}

static void search_indels(search *s)
{
    const int64_t length = s->z.size;
    const int shift = (int)(s->n - length);
    if (s->n < SHORTEST_PAIRED) {
        try_places(s, (indel){shift < 0 ? -1 : 1, 0, 0, length}, (indel){shift > 0 ? 1 : -1, 0, 0, length});
        return;
    }
    uint8_t signature[MAX_PACKED];
    signature[0] = 0x80;
    for (int i = 1; i < 8; i++)
        signature[0] |= (uint8_t)((s->z.data[i] > s->z.data[i - 1]) << (7 - i));
    path->ascents(signature + 1, s->z.data + 8, length - 8);
    moments wanted;
    memcpy(wanted.m, s->wanted->sum + 3, sizeof wanted);
    if (shift == 0 && is_zero(plus(syndrome(path->bit_moments(signature, (length + 7) / 8, 1), s->n), -1, wanted)))
        try_within_runs(s, signature);
    else
        find_indel_pairs(s->judge->tables, signature, length, s->n, wanted, try_near, s);
}

bool qary_search(const word_judge *judge, int64_t n, span received, const label *wanted)
{
    const int64_t shift = n - received.size;
    search s = {.judge = judge,
                .z = received,
                .n = n,
                .wanted = wanted,
                .pairs_left = 32 * n + 2048,
                .moduli = {2 * Q + 1, 2 * Q * n + 1, 2 * Q * n * n + 1}};
    path->power_sums(received.data, received.size, s.residual);
    for (int j = 0; j < 3; j++)
        s.residual[j] = modulo(wanted->sum[j] - s.residual[j], s.moduli[j]);
    if (shift == 0 && (undo_substitutions(&s, s.residual[0]) || undo_substitutions(&s, s.residual[0] - s.moduli[0])))
        return s.is_accepted;
    search_indels(&s);
    return s.is_accepted;
}
