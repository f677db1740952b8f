/* The parts of the systematic encoder's plan that the code paths see. search_plan.py describes the search. */
#ifndef SDSC_STAGES_H
#define SDSC_STAGES_H

#include "../common/bits.h"

#define COORDINATE_LIMIT 1023
#define MAX_STEERED 16 /* words that go through the stages side by side */

typedef struct {
    int16_t at[4];
} grid_point;

/* A point for each of a stage's 256 patterns. A point's rank is its squared distance from a target, then 8 bits
 * of its pattern. Coordinates lie within +-COORDINATE_LIMIT, so a rank fits 32 bits. */
typedef struct {
    int16_t pair[2][256][2]; /* coordinates 0 and 1 of each point, then coordinates 2 and 3 */
    /* In an additive cloud no point was clamped, so each is the sum of three parts: the points of its pattern's
     * bits 0-2, 3-5 and 6-7. Also, every squared length is below ADDITIVE_LIMIT. */
    bool is_additive;
    int16_t parts[3][2][8][2]; /* in pairs as above, times PART_FACTOR */
    int32_t own_ranks[256];    /* for a target at the origin */
} points;

#define ADDITIVE_LIMIT (1 << 21)
#define PART_FACTOR (-16)

typedef struct {
    double mean[4], metric[4][4];
    points cloud;
    moments nibble_moves[2][16]; /* small enough that a whole plan stays in the cache */
} stage;

/* What a pattern adds to the word's moments. */
static inline moments move_of(const stage *s, unsigned pattern)
{
    return plus(s->nibble_moves[0][pattern & 15], 1, s->nibble_moves[1][pattern >> 4]);
}

static inline double clamped(double x, double limit)
{
    x = x > -limit ? x : -limit;
    return x < limit ? x : limit;
}

/* Every backend adds in this order, so all round alike and pick the same codeword. */
static inline void project(double out[4], const stage *s, const moments *residual)
{
    for (int j = 0; j < 4; j++)
        out[j] = 0;
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++)
            out[j] += ((double)residual->m[i] - s->mean[i]) * s->metric[i][j];
}

#endif
