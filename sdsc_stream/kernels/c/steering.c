/* The systematic encoder's search. search_plan.py describes it. */
#include <math.h>

#include "binary.h"

#define COORDINATE_LIMIT 1023
#define EXACT_TRIES 16
#define PROMISING_DISTANCE 5184 /* squared: three standard deviations */
#define MAX_ATTEMPTS 65536
#define SLOT_BITS 18

/* Which patterns of the last two stages have the key that starts with these bits. Those stages
 * are the 16 central bits, which are alike for every n. */
static uint16_t last_patterns[1 << SLOT_BITS];

/* A hash that is linear, so that the key of a difference is the difference of the keys. */
static uint64_t key_of(moments x)
{
    return (uint64_t)x.m[0] * 0x9E3779B97F4A7C15 + (uint64_t)x.m[1] * 0xC2B2AE3D27D4EB4F +
           (uint64_t)x.m[2] * 0x165667B19E3779F9 + (uint64_t)x.m[3] * 0xD6E8FEB86659FD93;
}

static double clamped(double x, double limit)
{
    x = x > -limit ? x : -limit;
    return x < limit ? x : limit;
}

static void compile_stage(stage *s, const uint8_t *packed)
{
    stage_spec spec;
    memcpy(&spec, packed, sizeof spec);
    memcpy(s->mean, spec.mean, sizeof s->mean);
    memcpy(s->metric, spec.metric, sizeof s->metric);
    for (int p = 0; p < 256; p++)
        for (int j = 0; j < 4; j++) {
            int64_t move = 0, scaled = 0;
            for (int bit = 0; bit < 8; bit++) {
                move += (p >> bit & 1) * spec.steps[bit][j];
                scaled += (p >> bit & 1) * spec.scaled[bit][j];
            }
            s->moves[p].m[j] = move;
            s->cloud.pair[j / 2][p][j % 2] = (int16_t)clamped((double)scaled, COORDINATE_LIMIT);
        }
}

void plan_compile(search_plan *plan, const uint8_t *specs)
{
    static bool have_last_patterns;
    compile_stage(&plan->rounding, specs);
    for (int s = 0; s < plan->stages; s++)
        compile_stage(&plan->stage[s], specs + (size_t)(s + 1) * sizeof(stage_spec));
    for (int s = 0; s < 3; s++)
        for (int p = 0; p < 256; p++)
            plan->keys[s][p] = key_of(plan->stage[plan->stages - 3 + s].moves[p]);
    for (int both = 0; both < 65536 && !have_last_patterns; both++)
        last_patterns[(plan->keys[1][both >> 8] + plan->keys[2][both & 255]) >> (64 - SLOT_BITS)] = (uint16_t)both;
    have_last_patterns = true;
}

/* The twin adds in this order too, so both round alike and pick the same codeword. */
static inline void project(double out[4], const stage *s, moments residual)
{
    for (int j = 0; j < 4; j++)
        out[j] = 0;
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++)
            out[j] += ((double)residual.m[i] - s->mean[i]) * s->metric[i][j];
}

typedef struct {
    int16_t at[4];
} grid_point;

static inline grid_point on_grid(const stage *s, moments residual)
{
    double y[4];
    grid_point target;
    project(y, s, residual);
    for (int j = 0; j < 4; j++)
        target.at[j] = (int16_t)clamped(y[j], COORDINATE_LIMIT);
    return target;
}

/* Find patterns of the last three stages that add up to `rest`. */
static bool look_up(uint8_t chosen[3], const search_plan *plan, moments rest)
{
    const stage *s = plan->stage + plan->stages - 3;
    uint64_t key = key_of(rest), promising[4];
    path->within(promising, &s->cloud, on_grid(s, rest).at, PROMISING_DISTANCE);
    for (int word = 0; word < 4; word++)
        for (uint64_t left = promising[word]; left; left &= left - 1) {
            unsigned p = (unsigned)(64 * word + trailing_zeros64(left));
            uint64_t wanted = key - plan->keys[0][p];
            unsigned both = last_patterns[wanted >> (64 - SLOT_BITS)], q = both >> 8, r = both & 255;
            if (plan->keys[1][q] + plan->keys[2][r] == wanted) {
                store_be(chosen, 3, p << 16 | both);
                return is_zero(plus(plus(plus(rest, -1, s[0].moves[p]), -1, s[1].moves[q]), -1, s[2].moves[r]));
            }
        }
    return false;
}

static bool hit_exactly(uint8_t chosen[EXACT_STAGES], const search_plan *plan, moments residual)
{
    const stage *s = plan->stage + plan->stages - EXACT_STAGES;
    grid_point target = on_grid(s, residual);
    uint32_t rank = 0;
    for (int try = 0; try < EXACT_TRIES; try++, rank++) {
        rank = path->nearest(&s->cloud, target.at, rank);
        chosen[0] = (uint8_t)rank;
        if (look_up(chosen + 1, plan, plus(residual, -1, s->moves[chosen[0]])))
            return true;
    }
    return false;
}

static bool attempt(uint8_t *chosen, const search_plan *plan, moments residual, unsigned retry)
{
    int exact = plan->stages - EXACT_STAGES;
    for (int s = 0; s < exact; s++) {
        const points *cloud = &plan->stage[s].cloud;
        grid_point target = on_grid(&plan->stage[s], residual);
        bool forced = retry && (s == 1 || s == 2);
        uint32_t rank = forced ? retry * 40503 >> 8 * (s - 1) : path->nearest(cloud, target.at, 0);
        for (int passed = s ? 0 : trailing_zeros32(retry + 1); passed > 0; passed--)
            rank = path->nearest(cloud, target.at, rank + 1);
        chosen[s] = (uint8_t)rank;
        residual = plus(residual, -1, plan->stage[s].moves[chosen[s]]);
    }
    return hit_exactly(chosen + exact, plan, residual);
}

int binary_encode(uint8_t *word, const search_plan *plan, span message)
{
    const parity_layout *layout = &plan->layout;
    bit_writer out = {word, 0, 0};
    for (int64_t i = 0, from = 0; i < layout->stretches; from += layout->stretch[i++].length) {
        copy_bits(&out, message, from, layout->stretch[i].length);
        put_zeros(&out, layout->stretch[i].gap);
    }
    moments residual = plus((moments){{0}}, -1, path->bit_moments(word, (layout->n + 7) / 8, 1 - layout->n / 2));
    double wraps[4];
    project(wraps, &plan->rounding, residual);
    for (int j = 0; j < 4; j++)
        residual = plus(residual, -(int64_t)floor(clamped(wraps[j], 1e9)), plan->rounding.moves[1 << j]);

    uint8_t chosen[MAX_STAGES];
    for (unsigned retry = 0; retry < MAX_ATTEMPTS; retry++)
        if (attempt(chosen, plan, residual, retry)) {
            for (int i = 0; i < layout->count; i++)
                word[plan->spent[i] >> 3] |= (uint8_t)((chosen[1 + i / 8] >> i % 8 & 1) << (~plan->spent[i] & 7));
            return (int)retry + 1;
        }
    return 0;
}
