/* Tags within two edits, close to where a frame is due. Twin: due_tags.py.
 *
 * Two edits can leave half of a byte-mode tag, which noise matches far too often for a search of the whole wire. But a
 * frame is due at the `edge` where the last one ended, so only a few positions need this test. */
#include "alignment.h"
#include "tags.h"

#define TAG_EDITS 2
#define SLACK (2 * MAX_SLIP)
#define FILL_BITS 8 /* the zero byte that follows a flush in bit mode */

/* The tags of one mode, by size class. A symbol has `symbol` bits. */
typedef struct {
    int symbol, classes;
    const uint32_t *tags;
} tag_family;

static const tag_family FAMILIES[2] = {{8, BYTE_CLASSES, BYTE_TAGS}, {1, BIT_CLASSES, BIT_TAGS}};

enum { BITS_IN_TAG = 8 * TAG_SIZE };

static int64_t first_start(int64_t edge, int symbol) { return edge - edge % symbol - SLACK * symbol; }
static int64_t last_start(int64_t edge, int symbol) { return edge + FILL_BITS + SLACK * symbol; }

static bool has_intact_tag(span wire, int64_t edge, const tag_family *f)
{
    for (int64_t at = first_start(edge, f->symbol); at <= last_start(edge, f->symbol); at += f->symbol) {
        uint32_t seen = (uint32_t)(peek_bits(wire, at) >> (64 - BITS_IN_TAG));
        for (int t = 0; t < f->classes; t++)
            if (seen == f->tags[t])
                return true;
    }
    return false;
}

/* Bit i is set if symbol i of the tag, counted from its end, has this value. */
static uint64_t places_of(uint32_t tag, int symbol, unsigned value)
{
    if (symbol == 1)
        return value ? tag : ~tag;
    uint64_t places = 0;
    for (int i = 0; i < TAG_SIZE; i++)
        places |= (uint64_t)((tag >> 8 * i & 255) == value) << i;
    return places;
}

/* The test is Wu and Manber's. It reads one symbol at a time, and keeps a number for each count of edits: `exact`,
 * `one` and `two`. Bit i of it is set if the latest symbols are within that many edits of the tag without its last i. */
int find_due_tags(due_tag *out, span wire, int64_t edge)
{
    if (has_intact_tag(wire, edge, &FAMILIES[0]) || has_intact_tag(wire, edge, &FAMILIES[1]))
        return 0;
    int count = 0;
    for (const tag_family *f = FAMILIES; f < FAMILIES + 2; f++)
        for (int t = 0; t < f->classes; t++) {
            const int symbol = f->symbol;
            const int64_t first = first_start(edge, symbol), last = last_start(edge, symbol);
            const uint64_t whole = UINT64_C(1) << BITS_IN_TAG / symbol;
            uint64_t exact = whole, one = exact | exact >> 1, two = one | one >> 1;
            for (int64_t at = first - TAG_EDITS * symbol; at + symbol - BITS_IN_TAG <= last; at += symbol) {
                uint64_t equal = places_of(f->tags[t], symbol, (unsigned)(peek_bits(wire, at) >> (64 - symbol)));
                uint64_t next_exact = (exact >> 1 & equal) | whole;
                uint64_t next_one = (one >> 1 & equal) | exact | (exact | next_exact) >> 1;
                two = (two >> 1 & equal) | one | (one | next_one) >> 1;
                exact = next_exact;
                one = next_one;
                const int64_t start = at + symbol - BITS_IN_TAG; /* of an intact tag that would end here */
                if (two & 1 && start >= first && count < MAX_DUE_TAGS)
                    out[count++] = (due_tag){start, symbol, t};
            }
        }
    return count;
}
