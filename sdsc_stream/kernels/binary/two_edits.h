/* The words within two edits of a received one. Twins: indel_pairs.py, binary_search.py and
 * ../qary/qary_search.py, which explain the methods. Indexes count from 0, and positions from 1. */
#ifndef SDSC_TWO_EDITS_H
#define SDSC_TWO_EDITS_H

#include "../qary/qary.h"
#include "binary.h"

#define MAX_RECEIVED (MAX_SYMBOLS + 2)
#define MAX_WORDS 32       /* candidates per search */
#define SHORTEST_PAIRED 24 /* in shorter words, two indels can move a sum by more than half its modulus */

/* Running sums, too large for a stack. A search touches only as much as its word is long. */
typedef struct {
    tally ones[MAX_PACKED];             /* [k]: of the ones in the first k bytes of a word of bits */
    int32_t plain[MAX_RECEIVED + 1];    /* [k]: the sum of the symbols from index k on */
    int64_t weighted[MAX_RECEIVED + 1]; /* and of each times its position */
} search_tables;

/* A search writes each word that it finds to `word`, and ends when `accepts` returns true. */
typedef struct {
    uint8_t *word;
    bool (*accepts)(void *context);
    void *context;
    search_tables *tables;
} word_judge;

/* A bit of this value goes back in (shift 1) or comes out (shift -1), at an index from `first` to `last`. */
typedef struct {
    int shift, value;
    int64_t first, last;
} indel;

/* Visit each pair of indels that gives the `length` bits of z the `wanted` sums, until a visit returns true. */
bool find_indel_pairs(search_tables *tables, const uint8_t *z, int64_t length, int64_t n, moments wanted,
                      bool (*visit)(void *context, indel left, indel right), void *context);

/* How many pairs of places a q-ary search may try, and how many words it may build. qary_search.py has the reasons. */
typedef struct {
    int64_t pairs, words;
} search_limits;

static inline search_limits frame_limits(int64_t n) { return (search_limits){32 * n + 2048, MAX_WORDS}; }
static inline search_limits block_limits(int64_t n) { return (search_limits){2048 * n, 1024}; }

/* Both undo two substitutions or two indels, so the received length is n - 2, n or n + 2. They return whether the
 * judge accepted a word. */
bool binary_search(const word_judge *judge, int64_t n, span wire, int64_t start, int64_t length);
bool qary_search(const word_judge *judge, int64_t n, span received, const label *wanted, search_limits limits);

#endif
