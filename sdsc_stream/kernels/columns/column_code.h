/* Decoding one column of a parity group. Twin: column_code.py.
 *
 * Each column is a word of a generalised Reed-Solomon code. A row has a locator x and a multiplier v, and a byte c in
 * it adds c v x^j to syndrome j. Syndromes travel *packed* in one number, with syndrome j in byte j. */
#ifndef SDSC_COLUMN_CODE_H
#define SDSC_COLUMN_CODE_H

#include "../common/bits.h"

#define MAX_CHECKS 8      /* one for each parity frame */
#define MAX_GROUP_ROWS 72 /* 64 of data, and the shards */
#define TOO_MANY (-1)

/* Rows by their locators. As a result, its count may be TOO_MANY. */
typedef struct {
    int count;
    uint8_t row[2 * MAX_GROUP_ROWS];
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
/* List the `candidates` that are wrong, or set the count to TOO_MANY. */
void wrong_rows(row_list *wrong, uint64_t packed, int checks, const row_list *erased, const row_list *candidates);
/* Forney's syndromes, packed: blind to the erased rows, and one fewer for each. At most `checks` rows are erased. */
uint64_t packed_without(uint64_t packed, int checks, const row_list *erased);
/* What to XOR into the row `locator`, which is among the `faulty`: at most `checks` rows, and all others are right. */
uint8_t error_in(uint64_t packed, int checks, const row_list *faulty, uint8_t locator, uint8_t multiplier);
/* List the rows that are wrong all along `checks` columns. Fewer rows than that may be erased. */
void common_rows(row_list *common, const uint64_t *columns, int checks, const row_list *erased,
                 const row_list *candidates);

#endif
