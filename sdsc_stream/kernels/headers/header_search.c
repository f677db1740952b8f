/* Headers with more damage than an indel and a substitution. Twin: header_search.py.
 *
 * The header's six check bytes can correct three wrong bytes, or an indel and two wrong bytes, or two indels. The
 * search tries each *alignment*: the places of up to two indels. A deleted byte is unknown, and so is a wrong byte once
 * its place is assumed. Each unknown byte uses up one syndrome, and the rest must then be zero. */
#include "../common/gf256.h"
#include "header_code.h"

#define MAX_UNKNOWN 3
#define MAX_SURPLUS 2 /* of insertions over deletions, or the reverse */

typedef struct {
    span z;    /* the received bytes */
    int size;  /* of the header */
    int count; /* of the readings in `out` */
    reading *out;
    uint8_t mask[MAX_HEADER];
    /* [MAX_SURPLUS + surplus][i]: the syndromes, a byte each, of the first i bytes if all are read at that surplus. */
    uint64_t before[2 * MAX_SURPLUS + 1][MAX_HEADER + 1];
} search;

/* Indels before the bytes p and r of the header. A surplus is 1 for an insertion, -1 for a deletion, or 0. */
typedef struct {
    int p, first_surplus, r, second_surplus;
} alignment;

typedef struct {
    int count, index[MAX_UNKNOWN];
} unknowns;

/* Byte i of the header, unmasked, if the indels before it add up to this surplus. */
static uint8_t byte_at(const search *s, int i, int surplus)
{
    return i + surplus >= 0 && i + surplus < s->z.size ? s->z.data[i + surplus] ^ s->mask[i] : 0;
}

static uint8_t locator(const search *s, int i) { return gf_exp[s->size - 1 - i]; }

/* Make `count` syndromes blind to the byte i, which leaves one fewer. */
static uint64_t without(const search *s, uint64_t syndromes, int count, int i)
{
    uint64_t result = 0;
    for (int j = 0; j + 1 < count; j++, syndromes >>= 8)
        result |= (uint64_t)((uint8_t)(syndromes >> 8) ^ gf_multiply((uint8_t)syndromes, locator(s, i))) << 8 * j;
    return result;
}

/* With two errors, five syndromes make a Hankel matrix of three rows whose determinant is zero. */
static bool may_be_two_errors(uint64_t syndromes)
{
    uint8_t s[5];
    for (int j = 0; j < 5; j++)
        s[j] = (uint8_t)(syndromes >> 8 * j);
    return (gf_multiply(s[0], gf_multiply(s[2], s[4]) ^ gf_multiply(s[3], s[3])) ^
            gf_multiply(gf_multiply(s[1], s[1]), s[4])) == gf_multiply(gf_multiply(s[2], s[2]), s[2]);
}

/* Add up to `errors` more unknown bytes, such that they explain the syndromes. */
static bool explain(const search *s, uint64_t syndromes, int errors, unknowns *u)
{
    if (!syndromes)
        return true;
    if (errors == 0 || (errors == 2 && !may_be_two_errors(syndromes)))
        return false;
    for (int i = 0; i < s->size; i++) {
        bool is_unknown_already = (u->count > 0 && u->index[0] == i) || (u->count > 1 && u->index[1] == i);
        if (is_unknown_already)
            continue;
        uint64_t rest = without(s, syndromes, HEADER_CHECKS - u->count, i);
        u->index[u->count++] = i;
        if (explain(s, rest, errors - 1, u))
            return true;
        u->count--;
    }
    return false;
}

/* Solve for the unknown bytes, each with the syndromes blind to the others, and list the header if it is new. */
static void add_reading(search *s, alignment a, uint64_t syndromes, const unknowns *u)
{
    const int surplus = a.first_surplus + a.second_surplus;
    reading found = {{0}, s->size + surplus};
    for (int i = 0; i < s->size; i++)
        found.header[i] = byte_at(s, i, i < a.p ? 0 : i < a.r ? a.first_surplus : surplus);
    for (int k = 0; k < u->count; k++) {
        uint64_t alone = syndromes;
        uint8_t scale = 1;
        for (int other = 0; other < u->count; other++)
            if (other != k) {
                alone = without(s, alone, MAX_UNKNOWN, u->index[other]);
                scale = gf_multiply(scale, locator(s, u->index[k]) ^ locator(s, u->index[other]));
            }
        found.header[u->index[k]] ^= gf_divide((uint8_t)alone, scale);
    }
    for (const reading *r = s->out; r < s->out + s->count; r++)
        if (r->used == found.used && memcmp(r->header, found.header, MAX_HEADER) == 0)
            return;
    if (s->count < MAX_READINGS)
        s->out[s->count++] = found;
}

static void try_alignment(search *s, alignment a, int errors)
{
    /* The indels cut the header in three parts, each of which is read at its own surplus. */
    const uint64_t *front = s->before[MAX_SURPLUS], *middle = s->before[MAX_SURPLUS + a.first_surplus];
    const uint64_t *back = s->before[MAX_SURPLUS + a.first_surplus + a.second_surplus];
    const uint64_t syndromes = front[a.p] ^ (middle[a.p] ^ middle[a.r]) ^ (back[a.r] ^ back[s->size]);
    unknowns u = {0, {0}};
    if (a.first_surplus < 0)
        u.index[u.count++] = a.p;
    if (a.second_surplus < 0)
        u.index[u.count++] = a.r;
    uint64_t rest = syndromes;
    for (int k = 0; k < u.count; k++)
        rest = without(s, rest, HEADER_CHECKS - k, u.index[k]);
    if (explain(s, rest, errors, &u))
        add_reading(s, a, syndromes, &u);
}

static void try_two_indels(search *s, int first, int second)
{
    for (int p = 0; p <= s->size && s->size + first + second <= s->z.size; p++)
        for (int r = p + (first < 0); r + (second < 0) <= s->size; r++)
            try_alignment(s, (alignment){p, first, r, second}, 0);
}

/* Try at most one indel, with so many wrong bytes. */
static void try_errors(search *s, int surplus, int errors)
{
    const int places = indel_places(s->size, surplus);
    for (int p = 0; p < places && s->size + surplus <= s->z.size; p++)
        try_alignment(s, (alignment){p, surplus, s->size, 0}, errors);
}

int search_header(reading *out, span received, int size)
{
    static const uint8_t zeros[MAX_HEADER];
    search s = {.z = received, .size = size, .out = out};
    header_mask(s.mask, zeros, size);
    for (int surplus = -MAX_SURPLUS; surplus <= MAX_SURPLUS; surplus++)
        for (int i = 0; i < size; i++)
            s.before[MAX_SURPLUS + surplus][i + 1] =
                s.before[MAX_SURPLUS + surplus][i] ^ header_syndromes(byte_at(&s, i, surplus), size - 1 - i);
    /* The fewest edits first: two wrong bytes, then two indels, then three edits. */
    try_errors(&s, 0, 2);
    if (s.count)
        return s.count;
    try_two_indels(&s, -1, 1);
    try_two_indels(&s, 1, -1);
    try_two_indels(&s, -1, -1);
    try_two_indels(&s, 1, 1);
    if (s.count)
        return s.count;
    try_errors(&s, 1, 2);
    try_errors(&s, 0, 3);
    try_errors(&s, -1, 2);
    return s.count;
}
