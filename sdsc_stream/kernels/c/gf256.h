/* GF(256) with the polynomial 0x11D. Twin: gf256.py and twins/erasure.py. */
#ifndef SDSC_GF256_H
#define SDSC_GF256_H

#include "bits.h"

extern uint8_t gf_exp[510], gf_log[256];
extern uint8_t gf_nibble_products[256][32]; /* a factor times each low nibble, then each high one */

static inline uint8_t gf_multiply(uint8_t a, uint8_t b) { return a && b ? gf_exp[gf_log[a] + gf_log[b]] : 0; }
static inline uint8_t gf_divide(uint8_t a, uint8_t b) { return a ? gf_exp[gf_log[a] + 255 - gf_log[b]] : 0; }

void gf_init(void);
/* `factors` has one entry for each row of `width` bytes in `data`, whose last row may be short. */
void gf_combine(uint8_t *out, const uint8_t *factors, span data, int64_t width);

#endif
