/* The sweep over places that all searches of the q-ary code share. Twin: `sweep_hits` in qary.py.
 *
 * One edit is taken to be at place p, and to leave a symbol at e that is `delta` too small. `total` is what both
 * together take from the sum of the symbols. Taken about p, the other two sums then lack a = delta (e - p) and
 * b = delta (e - p)^2. So only a place at which a^2 / b is a whole number can be right, and few are.
 * Such a place is a *hit*. */
#ifndef SDSC_SWEEP_H
#define SDSC_SWEEP_H

#include "../common/bits.h"

#define LARGEST_SYMBOL 255       /* and so the most by which one can be wrong */
#define SWEEP_LANES 8            /* places that a vector path judges at once */
#define MAX_SWEEP_MOVE (1 << 29) /* of b, in one call of `sweep_on`, whose lanes have 32 bits */

typedef struct {
    const uint8_t *z; /* the received symbols, from the one that the edit passes next */
    int shift;        /* 1 if the edit is a deletion, -1 for an insertion, 0 for a substitution */
    int64_t total, p, a, b;
} sweep;

/* The symbol at e is `delta` too small. With no such symbol, delta is 0 and e is p. */
typedef struct {
    int64_t p, e, delta;
} sweep_hit;

/* Visit each hit from s.p to `last`, until a visit returns true. The word has n symbols, and a and b count by the
 * moduli m1 and m2. They come in as the sums about place 0. */
bool sweep_places(sweep s, int64_t last, int64_t n, int64_t m1, int64_t m2,
                  bool (*visit)(void *context, int64_t total, sweep_hit hit), void *context);

/* The portable version of `sweep_on` in paths.h. */
void sweep_on_by_one(sweep *s, int64_t steps);

#endif
