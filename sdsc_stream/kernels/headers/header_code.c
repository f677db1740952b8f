/* The masked Reed-Solomon code that guards a byte-mode header. Twin: header_code.py.
 *
 * Its six check bytes can correct three wrong bytes, or an indel and two wrong bytes, or two indels. On the wire, the
 * whole header is XORed with a fixed mask: the whitening sequence of seed 0. */
#include "header_code.h"

#include "../cpu/paths.h"
#include "../reed_solomon/words.h"

static reed_solomon code;
static uint8_t mask[MAX_HEADER];
static uint64_t mask_residues[MAX_HEADER + 1]; /* by size */

uint64_t header_checks(const uint8_t *header, int size) { return check_bytes(&code, header, size - HEADER_CHECKS); }

/* How a header's check bytes differ from those that it should have. */
static uint64_t residue(const uint8_t *header, int size)
{
    return header_checks(header, size) ^ load_be(header + size - HEADER_CHECKS, HEADER_CHECKS);
}

/* The code is linear, so a masked codeword leaves the same residue as the mask. */
bool header_is_intact(const uint8_t *masked, int size) { return residue(masked, size) == mask_residues[size]; }

void header_code_init(void)
{
    static const uint8_t zeros[MAX_HEADER];
    portable_path.whiten(mask, zeros, MAX_HEADER, 0);
    reed_solomon_init(&code, HEADER_CHECKS);
    for (int size = MIN_HEADER; size <= MAX_HEADER; size++)
        mask_residues[size] = residue(mask, size);
}

void header_mask(uint8_t *restrict out, const uint8_t *restrict in, int size)
{
    /* Steps of a fixed size become one vector instruction each. The last overlaps the one before. */
    enum { STEP = MIN_HEADER };
    for (int at = 0; at < size; at += STEP)
        for (int from = (int)smaller(at, size - STEP), i = from; i < from + STEP; i++)
            out[i] = in[i] ^ mask[i];
}

typedef struct {
    received_bytes received;
    int64_t available; /* bytes */
    reading *out;
    int count;
} search;

static void start_search(search *s, reading *out, span received, int size, int reach)
{
    receive_bytes(&s->received, &code, size, received, mask, -reach, reach);
    s->available = received.size, s->out = out, s->count = 0;
}

static bool is_listed(const search *s, const reading *found)
{
    for (const reading *r = s->out; r < s->out + s->count; r++)
        if (r->used == found->used && memcmp(r->header, found->header, MAX_HEADER) == 0)
            return true;
    return false;
}

/* Add the headers that indels of these two surpluses, at any places, and so many wrong bytes explain. It is inlined so
 * that each kind of damage gets a loop of its own. */
ALWAYS_INLINE void try_damage(search *s, int first, int second, int errors)
{
    const int size = s->received.size;
    reading found = {{0}, size + first + second};
    if (found.used > s->available)
        return;
    for (int p = 0; p < indel_places(size, first); p++)
        /* The second indel lies behind the first, and behind the byte that the first has deleted. */
        for (int r = second ? p + (first < 0) : size; r + (second < 0) <= size; r++)
            if (nearest_codeword(found.header, &s->received, (two_indels){p, first, r, second}, errors) &&
                !is_listed(s, &found) && s->count < MAX_READINGS)
                s->out[s->count++] = found;
}

int header_readings(reading *out, span received, int size)
{
    if (received.size >= size && header_is_intact(received.data, size)) {
        header_mask(out->header, received.data, size);
        out->used = size;
        return 1;
    }
    search s;
    start_search(&s, out, received, size, 1);
    try_damage(&s, 0, 0, 1);
    try_damage(&s, -1, 0, 1);
    try_damage(&s, 1, 0, 1);
    return s.count;
}

int search_header(reading *out, span received, int size)
{
    search s;
    start_search(&s, out, received, size, MAX_SURPLUS);
    /* The fewest edits first: two wrong bytes, then two indels, then three edits. */
    try_damage(&s, 0, 0, 2);
    if (s.count)
        return s.count;
    try_damage(&s, -1, 1, 0);
    try_damage(&s, 1, -1, 0);
    try_damage(&s, -1, -1, 0);
    try_damage(&s, 1, 1, 0);
    if (s.count)
        return s.count;
    try_damage(&s, 1, 0, 2);
    try_damage(&s, 0, 0, 3);
    try_damage(&s, -1, 0, 2);
    return s.count;
}
