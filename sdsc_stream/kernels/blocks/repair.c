/* Repair of a block that took up to two edits. Twin: repair.py, which explains how edits are packed. */
#include "blocks.h"

enum { EDIT_BITS = 27, INDEX_SHIFT = 10, KIND_SHIFT = 8 };
enum { SUBSTITUTED = 1, DELETED, INSERTED };
enum { TOO_MANY_EDITS = -1 };

static int64_t common_prefix(const uint8_t *a, const uint8_t *b, int64_t size)
{
    int64_t same = 0;
    while (same + 16 <= size && memcmp(a + same, b + same, 16) == 0)
        same += 16;
    while (same < size && a[same] == b[same])
        same++;
    return same;
}

static int64_t edits_between(span block, span received, int64_t i, int64_t j, int most)
{
    const int64_t same = common_prefix(block.data + i, received.data + j, smaller(block.size - i, received.size - j));
    i += same, j += same;
    if (i == block.size && j == received.size)
        return 0;
    for (int kind = SUBSTITUTED; most && kind <= INSERTED; kind++) {
        const int own = kind != INSERTED, other = kind != DELETED;
        if (i + own > block.size || j + other > received.size)
            continue;
        const int64_t rest = edits_between(block, received, i + own, j + other, most - 1);
        if (rest != TOO_MANY_EDITS)
            return rest << EDIT_BITS | i << INDEX_SHIFT | kind << KIND_SHIFT | (own ? block.data[i] : 0);
    }
    return TOO_MANY_EDITS;
}

typedef struct {
    block_match *match;
    span data, entry, word, received;
    int direction;
} attempt;

/* Take as received what starts or ends at `edge`, and is `slip` longer than the block. Returns whether that exists. */
static bool receive(attempt *a, int64_t edge, int slip)
{
    const int64_t size = a->word.size + slip, start = a->direction > 0 ? edge : edge - size;
    if (start < 0 || size < 0 || start + size > a->data.size)
        return false;
    a->received = (span){a->data.data + start, size};
    *a->match = (block_match){start, start + size, 0};
    return true;
}

static bool is_the_block(void *context)
{
    attempt *a = context;
    return fits_entry(a->word, a->entry) &&
           (a->match->edits = edits_between(a->word, a->received, 0, 0, 2)) != TOO_MANY_EDITS;
}

/* 0, -1, 1, -2, 2 and so on. */
static int nearest_first(int64_t k) { return (int)(k % 2 ? -(k + 1) / 2 : k / 2); }

bool match_block(block_match *match, search_tables *tables, span data, int64_t edge, int direction, int64_t length,
                 span entry, int64_t drift)
{
    uint8_t word[MAX_SYMBOLS];
    attempt a = {.match = match, .data = data, .entry = entry, .word = {word, length}, .direction = direction};
    for (int64_t k = 0; k <= 2 * drift; k++)
        if (receive(&a, edge + nearest_first(k), 0) && fits_entry(a.received, entry))
            return true;
    if (!has_label(entry))
        return false;
    const label wanted = label_in(entry, length);
    const word_judge judge = {word, is_the_block, &a, tables};
    for (int64_t k = 0; k <= 2 * drift; k++) {
        const int64_t at = edge + nearest_first(k);
        for (int slip = 0; slip < 3; slip++)
            if (receive(&a, at, nearest_first(slip)) && qary_correct(word, length, BLOCK_Q, a.received, &wanted) &&
                is_the_block(&a))
                return true;
        for (int slip = 0; slip < 3; slip++)
            if (receive(&a, at, 2 * nearest_first(slip)) &&
                qary_search(&judge, length, a.received, &wanted, block_limits(length)))
                return true;
    }
    return false;
}

bool undo_edits(uint8_t *block, int64_t length, span data, int64_t start, int64_t edits)
{
    for (int64_t done = 0;; edits >>= EDIT_BITS) {
        const int64_t edit = edits & ((1 << EDIT_BITS) - 1), kind = edit >> KIND_SHIFT & 3;
        const int64_t index = kind ? edit >> INDEX_SHIFT : length, own = kind && kind != INSERTED;
        if (index < done || index + own > length || index - done > data.size - start)
            return false;
        memcpy(block + done, data.data + start, (size_t)(index - done));
        if (!kind)
            return true;
        if (own)
            block[index] = (uint8_t)edit;
        start += index - done + (kind != DELETED);
        done = index + own;
    }
}
