/* GF(256) with the polynomial 0x11D. Twins: gf256.py, and erasure.py for `gf_combine`. */
#ifndef SDSC_GF256_H
#define SDSC_GF256_H

#include "bits.h"

#define GF_PERIOD 255 /* 2 to this power is 1 again */

/* The powers of 2 run for two periods, so that a sum of two logarithms needs no reduction. Zero has no logarithm. */
extern uint8_t gf_exp[2 * GF_PERIOD], gf_log[256];
extern uint8_t gf_products[256][256];

static inline uint8_t gf_multiply(uint8_t a, uint8_t b) { return gf_products[a][b]; }
static inline uint8_t gf_divide(uint8_t a, uint8_t b) { return a ? gf_exp[gf_log[a] + GF_PERIOD - gf_log[b]] : 0; }

/* Each of eight bytes times the factor. */
static inline uint64_t gf_multiply_each(uint64_t bytes, uint8_t factor)
{
    uint64_t products = 0;
    for (int shift = 0; bytes; bytes >>= 8, shift += 8)
        products |= (uint64_t)gf_multiply(factor, (uint8_t)bytes) << shift;
    return products;
}

void gf_init(void);
/* `count` sums of the rows of `width` bytes in `data`, each with its part of `factors`. The last row may be short. */
void gf_combine(uint8_t *out, int64_t count, span factors, span data, int64_t width);

#endif
