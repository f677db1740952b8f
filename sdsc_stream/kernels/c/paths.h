/* The loops that have a version per instruction set. One set is chosen at run time. */
#ifndef SDSC_PATHS_H
#define SDSC_PATHS_H

#include "bits.h"

/* 256 points in four dimensions: coordinates 0 and 1 of each, then coordinates 2 and 3. */
typedef struct {
    int16_t pair[2][256][2];
} points;

typedef struct {
    /* Advance a CRC-32 register; the caller inverts it before and after. */
    uint32_t (*crc32)(uint32_t state, const uint8_t *data, int64_t size);
    void (*whiten)(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed);
    /* The sums of x, j x and j^2 x, for j counting from 1. */
    void (*power_sums)(const uint8_t *x, int64_t size, int64_t sums[3]);
    /* The moments of `size` bytes of bits, whose first bit has position `first`. */
    moments (*bit_moments)(const uint8_t *bits, int64_t size, int64_t first);
    /* Pack the bits x[i] > x[i-1], for i in 0..size-1; reads x[-1]. */
    void (*ascents)(uint8_t *out, const uint8_t *x, int64_t size);
    /* out ^= factor * in, over GF(256). */
    void (*gf_add_multiple)(uint8_t *out, const uint8_t *in, int64_t size, uint8_t factor);
    /* The least rank that is at least `floor`. A point's rank is its squared distance from
     * `target`, then 8 bits of its index. Coordinates lie within +-1023, so it fits 32 bits. */
    uint32_t (*nearest)(const points *cloud, const int16_t target[4], uint32_t floor);
    /* Set bit p of `found` if point p's squared distance from `target` is below the limit. */
    void (*within)(uint64_t found[4], const points *cloud, const int16_t target[4], int32_t limit);
} code_path;

extern const code_path *path;
extern code_path portable_path;

void portable_init(void);
/* NULL unless this processor can run it. */
const code_path *avx2_path(void);

#endif
