/* Repair of a compact frame's Reed-Solomon word. Twin: `compact_words` in compact.py.
 *
 * The indel is tried at every place. A deleted byte takes one of the four checks, and a substitution two, so at least
 * one is left to reject a wrong place. The CRC, through the `word_judge`, decides among what remains. */
#include "../common/gf256.h"
#include "compact.h"

/* The syndromes of a word whose last byte has the locator 1, and each earlier byte twice that of the next. */
typedef struct {
    uint8_t s[COMPACT_CHECKS];
} syndromes;

/* Add a byte that has `power` bytes behind it. Adding it again takes it out. */
static void add_byte(syndromes *sums, uint8_t byte, int64_t power)
{
    for (int j = 0; byte && j < COMPACT_CHECKS; j++)
        sums->s[j] ^= gf_exp[gf_log[byte] + j * power % GF_PERIOD];
}

/* The power of the locator of the one error among n bytes that these sums show: n for none, and -1 for more. */
static int64_t lone_error(const uint8_t *s, int count, int64_t n)
{
    /* One error makes a geometric series without zeros, whose ratio is its locator. `count` is 3 or 4. */
    if (!s[0] || !s[1])
        return s[0] | s[1] | s[2] | s[count - 1] ? -1 : n;
    const int power = (gf_log[s[1]] + GF_PERIOD - gf_log[s[0]]) % GF_PERIOD;
    for (int j = 2; j < count; j++)
        if (s[j] != gf_exp[gf_log[s[j - 1]] + power])
            return -1;
    return power < n ? power : -1;
}

/* Undo an indel at place p and at most one error, if that gives a codeword, and ask the judge. */
static bool try_place(const word_judge *judge, int64_t n, span received, int64_t p, syndromes sums)
{
    const int deleted = received.size<n, inserted = received.size> n; /* bytes: 0 or 1 */
    const int64_t own_power = n - 1 - p;
    uint8_t rest[COMPACT_CHECKS];
    memcpy(rest, sums.s, COMPACT_CHECKS);
    for (int j = 0; deleted && j < COMPACT_CHECKS - 1; j++) /* a deleted byte is an erasure, which takes one check */
        rest[j] = sums.s[j + 1] ^ gf_multiply(sums.s[j], gf_exp[own_power]);
    const int64_t power = lone_error(rest, COMPACT_CHECKS - deleted, n);
    if (power < 0 || (deleted && power == own_power))
        return false;
    uint8_t error = 0;
    if (power != n)
        error = deleted ? gf_divide(rest[0], gf_exp[power] ^ gf_exp[own_power]) : rest[0];
    memcpy(judge->word, received.data, (size_t)p);
    if (deleted)
        judge->word[p] = sums.s[0] ^ error;
    memcpy(judge->word + p + deleted, received.data + p + inserted, (size_t)(n - p - deleted));
    if (error)
        judge->word[n - 1 - power] ^= error;
    return judge->accepts(judge->context);
}

bool compact_search(const word_judge *judge, int64_t n, span received, bool as_it_is)
{
    const int64_t drift = received.size - n;
    if (drift < -1 || drift > 1 || (as_it_is && drift))
        return false;
    if (as_it_is) {
        memcpy(judge->word, received.data, (size_t)n);
        return judge->accepts(judge->context);
    }
    /* Start with the indel at the very end, and move it left. Each step moves one byte by one place. */
    syndromes sums = {{0}};
    int64_t p = n - (drift < 0);
    for (int64_t i = 0; i < p; i++)
        add_byte(&sums, received.data[i], n - 1 - i);
    for (;; p--) {
        if (try_place(judge, n, received, p, sums))
            return true;
        if (!drift || !p)
            return false;
        const uint8_t passed = received.data[p - 1];
        if (drift < 0) { /* that byte moves from place p - 1 to place p */
            add_byte(&sums, passed, n - p);
            add_byte(&sums, passed, n - 1 - p);
        } else { /* it now counts as the inserted one, and the next takes its place */
            add_byte(&sums, passed ^ received.data[p], n - p);
        }
    }
}
