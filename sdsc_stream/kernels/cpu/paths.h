/* The loops that have a version per instruction set. One set is chosen at run time. */
#ifndef SDSC_PATHS_H
#define SDSC_PATHS_H

#include "../binary/pieces.h"
#include "../binary/stages.h"
#include "../qary/sweep.h"

typedef struct {
    /* Advance a CRC-32 register; the caller inverts it before and after. */
    uint32_t (*crc32)(uint32_t state, const uint8_t *data, int64_t size);
    /* The product of two such registers, as polynomials modulo the CRC's. */
    uint32_t (*crc32_multiply)(uint32_t a, uint32_t b);
    void (*whiten)(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed);
    /* Both in one pass: whiten, and advance a register over `size` bytes at `checked`, which may be `out`. */
    uint32_t (*whiten_and_crc32)(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed, uint32_t state,
                                 const uint8_t *checked);
    /* The sums of x, j x and j^2 x, for j counting from 1. */
    void (*power_sums)(const uint8_t *x, int64_t size, int64_t sums[3]);
    /* The moments of `size` bytes of bits, whose first bit has position `first`. */
    moments (*bit_moments)(const uint8_t *bits, int64_t size, int64_t first);
    /* Pack the bits x[i] > x[i-1], for i in 0..size-1; reads x[-1]. */
    void (*ascents)(uint8_t *out, const uint8_t *x, int64_t size);
    /* Move on by at least one place and at most `steps`, a multiple of SWEEP_LANES, without passing a hit. */
    void (*sweep_on)(sweep *s, int64_t steps);
    /* out ^= factor * in, over GF(256). */
    void (*gf_add_multiple)(uint8_t *out, const uint8_t *in, int64_t size, uint8_t factor);
    /* Copy `size` bytes that start `shift` bits into `in`. May copy up to 15 more, and reads one more still. */
    void (*copy_shifted)(uint8_t *out, const uint8_t *in, int shift, int64_t size);
    /* A number of bytes of `a` that equal those from `shift` bits into `b`: all, or nearly. Each has `size` bytes. */
    int64_t (*common_bytes)(const uint8_t *a, const uint8_t *b, int shift, int64_t size);
    /* out[i] is table[in[i] - 128], or zero for a byte below 128. */
    void (*look_up_high_bytes)(uint8_t *out, const uint8_t *in, int64_t size, const uint8_t table[128]);
    /* Write each block that has a piece. Its bits that no piece has are zero. The input has a PIECE_MARGIN on both sides. */
    void (*move_pieces)(uint8_t *out, const uint8_t *in, const piece_list *pieces);
    /* The residual's projection, clamped and cut to whole numbers. */
    grid_point (*on_grid)(const stage *s, const moments *residual);
    /* The least rank that is at least `floor`. */
    uint32_t (*nearest)(const points *cloud, grid_point target, uint32_t floor);
    /* Set bit p of `found` if point p's squared distance from `target` is below the limit. */
    void (*within)(uint64_t found[4], const points *cloud, grid_point target, int32_t limit);
    /* For each of up to MAX_STEERED residuals, pick the pattern of least rank, and subtract its move. */
    void (*take_nearest)(uint8_t *patterns, const stage *s, moments *residuals, int count);
} code_path;

extern const code_path *path;
extern code_path portable_path;

void portable_init(void);
/* NULL unless this processor can run it. */
const code_path *avx2_path(void);

#endif
