/* The q-ary code. Twin: qary.py. Words have 1..MAX_SYMBOLS symbols, and positions count from 1. */
#ifndef SDSC_QARY_H
#define SDSC_QARY_H

#include "../common/bits.h"

#define SYMBOL_SUMS 3
#define LABEL_SUMS 7

/* The three sums of the symbols, then the sums d, a, b and c of the signature. */
typedef struct {
    int64_t sum[LABEL_SUMS];
} label;

/* Of the sum of each symbol times its position to the power j. */
static inline int64_t symbol_modulus(int j, int64_t n, int q) { return 2 * q * (j == 0 ? 1 : j == 1 ? n : n * n) + 1; }

/* Write a bit for each symbol, set where it is larger than the one before, and for the first. */
void pack_signature(uint8_t *packed, span word);
label qary_label(span word, int q);
/* Find the word with this label that is within an indel and a substitution of `received`, which has n - 1, n or n + 1
 * symbols. Returns whether there is one. */
bool qary_correct(uint8_t *word, int64_t n, int q, span received, const label *wanted);

#endif
