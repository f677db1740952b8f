/* The binary code C(0,0,0,0). Twins: binary.py and steering.py. Positions count from 1. */
#ifndef SDSC_BINARY_H
#define SDSC_BINARY_H

#include "../cpu/paths.h"

#define MAX_STAGES 28 /* the wraps, and 27 groups of parity bits at n = 65536 */
#define EXACT_STAGES 4

/* One stage, as `_stage` in codes/search_plan.py packs it. */
typedef struct {
    int64_t steps[8][4];
    int64_t scaled[8][4];
    double mean[4];
    double metric[4][4];
} stage_spec;

typedef struct {
    parity_layout layout;
    uint16_t spent[8 * MAX_STAGES]; /* the parity bits' indexes from 0, in the order of the stages */
    int stages;
    stage rounding, stage[MAX_STAGES];
    uint64_t keys[3][256]; /* of the moves of the last three stages */
    piece_list pieces;
} search_plan;

/* Of so many packed bits, which zeros follow to the end of their byte. */
static inline moments moments_of(const uint8_t *bits, int64_t count)
{
    return path->bit_moments(bits, (count + 7) / 8, 1);
}

/* The code's sums (d, a, b, c) from the moments, not yet reduced. */
static inline moments code_sums(moments x)
{
    return (moments){{x.m[0], x.m[1], x.m[2] + x.m[1], 2 * x.m[3] + 3 * x.m[2] + x.m[1]}};
}

static inline moments code_moduli(int64_t n) { return (moments){{5, 3 * n + 1, 3 * n * n + 1, 3 * n * n * n + 1}}; }

static inline moments syndrome(moments x, int64_t n)
{
    moments sums = code_sums(x), moduli = code_moduli(n);
    for (int j = 0; j < 4; j++)
        sums.m[j] = modulo(sums.m[j], moduli.m[j]);
    return sums;
}

static inline bool is_zero(moments x) { return !(x.m[0] | x.m[1] | x.m[2] | x.m[3]); }

/* The count of ones goes first: it needs no long division, and rules out most damaged words. */
static inline bool is_codeword(moments x, int64_t n) { return x.m[0] % 5 == 0 && is_zero(syndrome(x, n)); }

#define SPAN_BITS 1024

/* What was received of an n-bit word, with the sums that every try at it needs. */
typedef struct {
    int64_t n;
    uint8_t padded[MAX_PADDED];               /* after the PIECE_MARGIN: n bits, and the one that follows them */
    moments of_span[MAX_SYMBOLS / SPAN_BITS]; /* of each SPAN_BITS of those n */
    moments total;
} received_word;

void receive_word(received_word *received, int64_t n, span wire, int64_t start);

/* Every output below is a buffer of MAX_PACKED bytes. */
void binary_message(uint8_t *message, const parity_layout *layout, span wire, int64_t start, int64_t bits);
/* Repair the first `length` of the received bits, which are from n - 1 to n + 1. */
bool binary_correct(uint8_t *word, const received_word *received, int64_t length);

/* `specs` holds the rounding and then plan->stages stages. Not to be run by two threads at once. */
void plan_compile(search_plan *plan, const uint8_t *specs);
/* Put the message, which has a PIECE_MARGIN on both sides, in its places, with zeros for parity. Returns what the parity
 * bits must add to the moments. */
moments place_message(uint8_t *word, const search_plan *plan, const uint8_t *message);
/* Set the parity bits of up to MAX_STEERED such words, which lie `stride` bytes apart. Returns the most attempts
 * that one took, or 0 if the search found no codeword. */
int steer(uint8_t *words, int64_t stride, const search_plan *plan, const moments *residuals, int count);

#endif
