/* Finding and correcting the wrong bytes of a generalised Reed-Solomon word. Twin: decoding.py.
 *
 * A place in the word is a *row*. It has a locator x and a multiplier v, and a byte c in it adds c v x^j to syndrome j.
 * Syndromes travel *packed* in one number, with syndrome j in byte j. */
#ifndef SDSC_DECODING_H
#define SDSC_DECODING_H

#include "../common/bits.h"

#define MAX_CHECKS 8
#define MAX_ERRORS (MAX_CHECKS / 2)
#define MAX_LISTED_ROWS 144 /* the longest compact word, or twice the rows of a parity group */
#define TOO_MANY (-1)

/* Rows by their locators. As a result, its count may be TOO_MANY. */
typedef struct {
    int count;
    uint8_t row[MAX_LISTED_ROWS];
} row_list;

static inline void add_row(row_list *list, uint8_t row) { list->row[list->count++] = row; }
static inline bool has_row(const row_list *list, uint8_t row)
{
    for (int i = 0; i < list->count; i++)
        if (list->row[i] == row)
            return true;
    return false;
}

/* Fill in what each value of a byte in this row adds to the packed syndromes. */
void contributions(uint64_t table[256], uint8_t locator, uint8_t multiplier, int checks);
/* Forney's syndromes, packed: blind to the erased rows, and one fewer for each. At most `checks` rows are erased. */
uint64_t without(uint64_t packed, int checks, const row_list *erased);
/* List the `candidates` that are wrong. The count is TOO_MANY if they exceed `most`, or the checks. */
void wrong_rows(row_list *wrong, uint64_t packed, int checks, const row_list *erased, const row_list *candidates,
                int most);
/* Add those to `faulty`, which holds the erased rows. False if they are too many. */
bool add_wrong_rows(row_list *faulty, uint64_t packed, int checks, const row_list *candidates, int most);
/* What to XOR into the row `locator`, which is among the `faulty`: at most MAX_CHECKS, and all others are right. */
uint8_t error_in(uint64_t packed, const row_list *faulty, uint8_t locator, uint8_t multiplier);
/* List the rows that are wrong all along `checks` columns. Fewer rows than that may be erased. */
void common_rows(row_list *common, const uint64_t *columns, int checks, const row_list *erased,
                 const row_list *candidates);

#endif
