/* The q-ary code. Twin: twins/qary.py. Words have 1..MAX_SYMBOLS symbols, and positions count from 1. */
#ifndef SDSC_QARY_H
#define SDSC_QARY_H

#include "bits.h"

#define LABEL_SUMS 7

/* The three sums of the symbols, then the sums d, a, b and c of the signature. */
typedef struct {
    int64_t sum[LABEL_SUMS];
} label;

label qary_label(span word, int q);
/* `received` has n - 1, n or n + 1 symbols. */
bool qary_correct(uint8_t *word, int64_t n, int q, span received, const label *wanted);

#endif
