/* Decoding one column of a parity group. Twin: twins/column_code.py, which explains the terms. */
#ifndef SDSC_COLUMN_CODE_H
#define SDSC_COLUMN_CODE_H

#include "bits.h"

#define MAX_CHECKS 8
#define MAX_GROUP_ROWS 72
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

void contributions(uint64_t table[256], uint8_t locator, uint8_t multiplier, int checks);
void wrong_rows(row_list *wrong, uint64_t packed, int checks, const row_list *erased, const row_list *candidates);
/* The syndromes that are left, packed likewise. At most `checks` rows are erased. */
uint64_t packed_without(uint64_t packed, int checks, const row_list *erased);
/* `faulty` holds `locator`, and at most `checks` rows. */
uint8_t error_in(uint64_t packed, int checks, const row_list *faulty, uint8_t locator, uint8_t multiplier);
/* Looks at `checks` columns. Fewer rows than that are erased. */
void common_rows(row_list *common, const uint64_t *columns, int checks, const row_list *erased,
                 const row_list *candidates);

#endif
