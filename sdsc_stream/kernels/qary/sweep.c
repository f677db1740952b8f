/* The sweep over places. sweep.h explains its terms. Twin: `sweep_hits` in qary.py. */
#include "sweep.h"

#include <stdlib.h>

#include "../cpu/paths.h"

#define MAX_STRIDE 256   /* places between two reductions of a and b */
#define ROUNDER 0x1.8p52 /* a double this large has no fraction, so adding it and taking it away rounds */

/* Move the edit on by one place. The symbol that it passes moves back by `shift`. */
static inline void step(sweep *s)
{
    const int64_t next = s->a + s->shift * *s->z++ - s->total;
    s->b -= s->a + next;
    s->a = next;
    s->p++;
}

/* Dividing doubles is the fastest way to rule a place out. Both are exact, since |a| < 2^25 and |b| < 2^42. */
static inline bool may_be_hit(const sweep *s)
{
    const double delta = (double)(s->a * s->a) / (double)s->b;
    const bool is_whole = delta + ROUNDER - ROUNDER == delta;
    return is_whole || s->b == 0;
}

void sweep_on_by_one(sweep *s, int64_t steps)
{
    sweep here = *s;
    do
        step(&here);
    while (--steps && !may_be_hit(&here));
    *s = here;
}

static bool is_hit(const sweep *s, sweep_hit *hit)
{
    if (s->a == 0 || s->b == 0) {
        *hit = (sweep_hit){s->p, s->p, 0};
        return s->a == s->b;
    }
    if (!may_be_hit(s) || s->b % s->a || s->a * s->a % s->b)
        return false;
    *hit = (sweep_hit){s->p, s->p + s->b / s->a, s->a * s->a / s->b};
    return true;
}

/* How many steps can be taken without reducing a and b: none, or a multiple of SWEEP_LANES. A sum may pass half of its
 * modulus, as long as it stays too far from the whole modulus for a hit, whose e lies in 1..n. */
static int64_t safe_steps(const sweep *s, int64_t last, int64_t n, int64_t m1, int64_t m2)
{
    const int64_t per_step =
        larger(llabs(s->total), llabs(LARGEST_SYMBOL * s->shift - s->total)); /* the most that a moves */
    const int64_t most_delta = m1 / (2 * n);                                  /* the size of the alphabet */
    for (int64_t steps = smaller(last - s->p, MAX_STRIDE); (steps -= steps % SWEEP_LANES) > 0; steps /= 2) {
        const int64_t reach = larger(n - s->p, s->p + steps); /* the most that |e - p| can be on the way */
        const int64_t most_a = llabs(s->a) + steps * per_step, move_of_b = steps * (llabs(s->a) + most_a);
        const bool a_cannot_wrap = most_a + most_delta * reach < m1;
        const bool b_cannot_wrap = llabs(s->b) + move_of_b + most_delta * reach * reach < m2;
        if (move_of_b <= MAX_SWEEP_MOVE && a_cannot_wrap && b_cannot_wrap)
            return steps;
    }
    return 0;
}

bool sweep_places(sweep s, int64_t last, int64_t n, int64_t m1, int64_t m2,
                  bool (*visit)(void *context, int64_t total, sweep_hit hit), void *context)
{
    /* Take the sums about p, in place of 0. */
    s.b -= s.p * (2 * s.a - s.p * s.total);
    s.a -= s.p * s.total;
    while (s.p <= last) {
        if (llabs(s.a) > m1 / 2 || llabs(s.b) > m2 / 2) {
            /* b was worked out with a, so it must follow when a changes by its modulus. */
            const int64_t a = centred(s.a, m1);
            s.b = centred(s.b - 2 * s.p * (a - s.a), m2);
            s.a = a;
        }
        sweep_hit hit;
        if (is_hit(&s, &hit) && visit(context, s.total, hit))
            return true;
        if (s.p == last)
            break;
        const int64_t steps = safe_steps(&s, last, n, m1, m2);
        if (steps)
            path->sweep_on(&s, steps);
        else
            step(&s);
    }
    return false;
}
