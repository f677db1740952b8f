/* Labels of the q-ary code, and repair by them. Twin: qary.py. Positions count from 1.
 *
 * For each place of the indel, the three sums of the symbols say where the substitution would have to be, and how
 * large. sweep.c finds the few places that give whole numbers. The four sums of the *signature*, the bits that say
 * where the symbols rise, then pick among those. docs/mathematics.md proves that only one can pass. */
#include "qary.h"

#include "../binary/binary.h"

void pack_signature(uint8_t *packed, span word)
{
    unsigned first = word.size ? 0x80 : 0; /* the first symbol has none before it, so its byte is done by hand */
    for (int64_t i = 1; i < smaller(word.size, 8); i++)
        first |= (unsigned)(word.data[i] > word.data[i - 1]) << (7 - i);
    packed[0] = (uint8_t)first;
    if (word.size > 8)
        path->ascents(packed + 1, word.data + 8, word.size - 8);
}

/* x % m, for x >= 0 and a quotient below 2^40, without a slow 64-bit division. A double has 53 bits, so the estimate
 * of such a quotient is off by one at most. */
static inline int64_t small_remainder(int64_t x, int64_t m)
{
    x -= (int64_t)((double)x / (double)m) * m;
    return x < 0 ? x + m : x >= m ? x - m : x;
}

/* Each sum has n terms, and none is above its modulus, so no quotient is above n. */
label qary_label(span word, int q)
{
    label result;
    uint8_t packed[MAX_PACKED];
    pack_signature(packed, word);
    /* This comes in between, as a load stalls on bytes that were just stored. */
    path->power_sums(word.data, word.size, result.sum);
    const moments sums = code_sums(moments_of(packed, word.size)), moduli = code_moduli(word.size);
    for (int j = 0; j < SYMBOL_SUMS; j++)
        result.sum[j] = small_remainder(result.sum[j], symbol_modulus(j, word.size, q));
    for (int j = 0; j < 4; j++)
        result.sum[SYMBOL_SUMS + j] = small_remainder(sums.m[j], moduli.m[j]);
    return result;
}

typedef struct {
    uint8_t *word;    /* the result */
    span z;           /* the received word */
    int64_t n, shift; /* shift is 1 after a deletion, -1 after an insertion */
    int q;
    const label *wanted;
    int64_t residual[SYMBOL_SUMS]; /* the label less the sums of z, with the indel at the left end */
    const uint8_t *packed;         /* z's signature */
    moments whole, passed;         /* of z's signature: all of it, and its first `passed_bytes` bytes */
    int64_t passed_bytes;
} search;

/* The indel is at p, where a deletion took `value`; the symbol at e is `delta` too small. */
typedef struct {
    int64_t p, value, e, delta;
} candidate;

/* Where in z a candidate's symbol i comes from, unless it is the one that a deletion took. */
static int64_t source_of(const search *s, const candidate *c, int64_t i) { return i < c->p ? i : i - s->shift; }
static bool is_restored(const search *s, const candidate *c, int64_t i) { return s->shift > 0 && i == c->p; }

static int64_t symbol_at(const search *s, const candidate *c, int64_t i)
{
    return (is_restored(s, c, i) ? c->value : s->z.data[source_of(s, c, i) - 1]) + (i == c->e ? c->delta : 0);
}

/* The moments of z's signature before position p. Each call goes on from the last. */
static moments signature_before(search *s, int64_t p)
{
    const int64_t bytes = (p - 1) / 8, bits = (p - 1) % 8;
    if (bytes < s->passed_bytes)
        s->passed = (moments){{0}}, s->passed_bytes = 0;
    s->passed = plus(s->passed, 1,
                     path->bit_moments(s->packed + s->passed_bytes, bytes - s->passed_bytes, 1 + 8 * s->passed_bytes));
    s->passed_bytes = bytes;
    uint8_t last = bits ? s->packed[bytes] & (uint8_t)(0xFF00 >> bits) : 0;
    return plus(s->passed, 1, path->bit_moments(&last, 1, 1 + 8 * bytes));
}

static bool is_symbol(const search *s, int64_t x) { return x >= 0 && x < s->q; }

/* The moments of a candidate's signature, in O(1). It is z's, cut at p, but for the bits at p, p + 1, e and e + 1. */
static moments signature_of(search *s, const candidate *c)
{
    moments before = signature_before(s, c->p), after = plus(s->whole, -1, before);
    if (s->shift < 0)
        after = plus(after, -bit_at(s->packed, c->p - 1), moments_at(c->p));
    moments x = plus(before, 1, shifted(after, s->shift));
    int64_t touched[4] = {c->p, c->p + 1, c->e, c->e + 1};
    for (int k = 0; k < 4; k++) {
        int64_t i = touched[k];
        bool is_done_already = k >= 2 && (i == c->p || i == c->p + 1);
        if (i > s->n || is_done_already)
            continue;
        int counted = !is_restored(s, c, i) && bit_at(s->packed, source_of(s, c, i) - 1);
        int actual = i == 1 || symbol_at(s, c, i) > symbol_at(s, c, i - 1);
        x = plus(x, actual - counted, moments_at(i));
    }
    return x;
}

/* If a candidate is a word, and its signature has the wanted sums, write it out. */
static bool try_candidate(search *s, candidate c)
{
    if (c.e < 1 || c.e > s->n || !is_symbol(s, symbol_at(s, &c, c.e)) || !is_symbol(s, c.value))
        return false;
    if (memcmp(syndrome(signature_of(s, &c), s->n).m, s->wanted->sum + SYMBOL_SUMS, sizeof(moments)) != 0)
        return false;
    uint8_t *word = s->word;
    int64_t resume = c.p - 1 + (s->shift > 0);
    memcpy(word, s->z.data, (size_t)(c.p - 1));
    memcpy(word + resume, s->z.data + resume - s->shift, (size_t)(s->n - resume));
    if (s->shift > 0)
        word[c.p - 1] = (uint8_t)c.value;
    word[c.e - 1] = (uint8_t)symbol_at(s, &c, c.e);
    return true;
}

static bool try_hit(void *context, int64_t total, sweep_hit hit)
{
    search *s = context;
    if (s->shift > 0)
        return try_candidate(s, (candidate){hit.p, total - hit.delta, hit.e, hit.delta});
    /* A surplus symbol counts as its negative, put in at the place before it. */
    return total - hit.delta == (s->shift ? -s->z.data[hit.p] : 0) &&
           try_candidate(s, (candidate){hit.p + 1, 0, hit.delta ? hit.e : 1, hit.delta});
}

/* `total` is delta, plus the deleted symbol or less the inserted one. With no indel, one place serves for all. */
static bool try_places(search *s, int64_t total)
{
    const sweep from_left = {s->z.data, (int)s->shift, total, s->shift > 0, s->residual[1], s->residual[2]};
    return sweep_places(from_left, s->shift ? s->n : 0, s->n, symbol_modulus(1, s->n, s->q),
                        symbol_modulus(2, s->n, s->q), try_hit, s);
}

bool qary_correct(uint8_t *word, int64_t n, int q, span received, const label *wanted)
{
    uint8_t packed[MAX_PACKED];
    pack_signature(packed, received);
    search s = {
        .word = word, .z = received, .n = n, .shift = n - received.size, .q = q, .wanted = wanted, .packed = packed};
    s.whole = moments_of(packed, received.size);
    int64_t sums[SYMBOL_SUMS];
    path->power_sums(received.data, received.size, sums);
    /* With the indel at the left end, every position grows by `shift`. */
    sums[2] += 2 * s.shift * sums[1] + s.shift * s.shift * sums[0];
    sums[1] += s.shift * sums[0];
    for (int j = 0; j < SYMBOL_SUMS; j++)
        s.residual[j] = centred(wanted->sum[j] - sums[j], symbol_modulus(j, n, q));

    if (s.shift == 0)
        return try_places(&s, s.residual[0]);
    /* The total is known by its modulus, which leaves up to two values. The one nearer to zero is the likelier. */
    const int64_t near = s.residual[0], far = near + s.shift * symbol_modulus(0, n, q);
    /* After a deletion it lies from -(q - 1) to 2 (q - 1), and after an insertion its negative does. */
    const bool may_be_near = s.shift * near >= -(q - 1), may_be_far = s.shift * far <= 2 * (q - 1);
    return (may_be_near && try_places(&s, near)) || (may_be_far && try_places(&s, far));
}
