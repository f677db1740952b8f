/* The systematic encoder's search. search_plan.py describes it. Twin: steering.py. */
#include <math.h>

#include "binary.h"

#define EXACT_TRIES 16
#define PROMISING_DISTANCE 5184 /* squared: three standard deviations */
#define MAX_ATTEMPTS 65536
#define MAX_WRAPS 1e9 /* far more than any word needs; it keeps the conversion to an integer defined */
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

static void compile_cloud(points *cloud, const stage_spec *spec)
{
    cloud->is_additive = true;
    for (int p = 0; p < 256; p++) {
        int32_t squared_length = 0;
        for (int j = 0; j < 4; j++) {
            int64_t scaled = 0;
            for (int bit = 0; bit < 8; bit++)
                scaled += (p >> bit & 1) * spec->scaled[bit][j];
            int16_t x = cloud->pair[j / 2][p][j % 2] = (int16_t)clamped((double)scaled, COORDINATE_LIMIT);
            squared_length += x * x;
            cloud->is_additive &= x == scaled && squared_length < ADDITIVE_LIMIT;
        }
        cloud->own_ranks[p] = squared_length << 8 | p;
    }
    for (int k = 0; k < 3; k++)
        for (int i = 0; i < 8; i++)
            for (int j = 0; j < 4; j++)
                cloud->parts[k][j / 2][i][j % 2] = (int16_t)(PART_FACTOR * cloud->pair[j / 2][i << 3 * k & 255][j % 2]);
}

static void compile_stage(stage *s, const uint8_t *packed)
{
    stage_spec spec;
    memcpy(&spec, packed, sizeof spec);
    memcpy(s->mean, spec.mean, sizeof s->mean);
    memcpy(s->metric, spec.metric, sizeof s->metric);
    compile_cloud(&s->cloud, &spec);
    memset(s->nibble_moves, 0, sizeof s->nibble_moves);
    for (int bit = 0; bit < 8; bit++)
        for (int nibble = 0; nibble < 16; nibble++)
            for (int j = 0; j < 4; j++)
                s->nibble_moves[bit / 4][nibble].m[j] += (nibble >> bit % 4 & 1) * spec.steps[bit][j];
}

static void compile_last_patterns(const search_plan *plan)
{
    for (int both = 0; both < 65536; both++) {
        uint64_t key = plan->keys[1][both >> 8] + plan->keys[2][both & 255];
        last_patterns[key >> (64 - SLOT_BITS)] = (uint16_t)both;
    }
}

void plan_compile(search_plan *plan, const uint8_t *specs)
{
    static bool have_last_patterns;
    list_pieces(&plan->pieces, &plan->layout, INTO_WORD);
    compile_stage(&plan->rounding, specs);
    for (int s = 0; s < plan->stages; s++)
        compile_stage(&plan->stage[s], specs + (size_t)(s + 1) * sizeof(stage_spec));
    for (int s = 0; s < 3; s++)
        for (unsigned p = 0; p < 256; p++)
            plan->keys[s][p] = key_of(move_of(&plan->stage[plan->stages - 3 + s], p));
    if (!have_last_patterns)
        compile_last_patterns(plan);
    have_last_patterns = true;
}

moments place_message(uint8_t *word, const search_plan *plan, const uint8_t *message)
{
    const int64_t n = plan->layout.n;
    memset(word, 0, (size_t)(n + 7) / 8); /* a block may hold nothing but parity bits */
    path->move_pieces(word, message, &plan->pieces);

    moments residual = plus((moments){{0}}, -1, path->bit_moments(word, (n + 7) / 8, 1 - n / 2));
    double wraps[4];
    project(wraps, &plan->rounding, &residual);
    for (int j = 0; j < 4; j++)
        residual = plus(residual, -(int64_t)floor(clamped(wraps[j], MAX_WRAPS)), move_of(&plan->rounding, 1u << j));
    return residual;
}

/* One word's state in the search. */
typedef struct {
    moments residual, rest;     /* before the first exact stage, and after it */
    grid_point target;          /* in that stage */
    uint32_t floor;             /* the ranks below this have been tried there */
    uint64_t promising[4];      /* patterns of the second exact stage */
    uint8_t chosen[MAX_STAGES]; /* a pattern for each stage */
} ending;

/* Find patterns of the last three stages that add up to the rest. */
static bool look_up(ending *e, const search_plan *plan)
{
    const uint64_t key = key_of(e->rest);
    for (unsigned first = 0; first < 256; first += 64)
        for (uint64_t probes = e->promising[first / 64]; probes; probes &= probes - 1) {
            const unsigned probe = first + (unsigned)trailing_zeros64(probes);
            uint64_t wanted = key - plan->keys[0][probe];
            unsigned both = last_patterns[wanted >> (64 - SLOT_BITS)];
            if (plan->keys[1][both >> 8] + plan->keys[2][both & 255] == wanted) {
                store_be(e->chosen + plan->stages - 3, 3, probe << 16 | both);
                moments left = e->rest;
                for (int s = plan->stages - 3; s < plan->stages; s++)
                    left = plus(left, -1, move_of(&plan->stage[s], e->chosen[s]));
                return is_zero(left);
            }
        }
    return false;
}

/* Reorders the endings, and returns how many missed: those come first. As in the other stages, each step is a loop
 * over the words, so that they overlap. */
static int hit_exactly(ending **endings, int count, const search_plan *plan)
{
    const stage *first = plan->stage + plan->stages - EXACT_STAGES, *second = first + 1;
    for (int w = 0; w < count; w++) {
        endings[w]->target = path->on_grid(first, &endings[w]->residual);
        endings[w]->floor = 0;
    }
    for (int try = 0; try < EXACT_TRIES && count; try++) {
        grid_point targets[MAX_STEERED];
        for (int w = 0; w < count; w++) {
            ending *e = endings[w];
            uint32_t rank = path->nearest(&first->cloud, e->target, e->floor);
            e->floor = rank + 1;
            e->chosen[plan->stages - EXACT_STAGES] = (uint8_t)rank;
            e->rest = plus(e->residual, -1, move_of(first, (uint8_t)rank));
        }
        for (int w = 0; w < count; w++)
            targets[w] = path->on_grid(second, &endings[w]->rest);
        for (int w = 0; w < count; w++)
            path->within(endings[w]->promising, &second->cloud, targets[w], PROMISING_DISTANCE);
        for (int w = count - 1; w >= 0; w--)
            if (look_up(endings[w], plan)) {
                ending *done = endings[w];
                endings[w] = endings[--count];
                endings[count] = done;
            }
    }
    return count;
}

/* A retry starts differently in the wraps, and in the first two stages of parity bits. */
#define RETRY_STAGES 3
#define RETRY_SCATTER 40503 /* odd, so that 65536 retries get different patterns */

static uint8_t retry_pattern(const search_plan *plan, int s, const moments *residual, unsigned retry)
{
    if (s > 0)
        return (uint8_t)(retry * RETRY_SCATTER >> 8 * (s - 1));
    const points *cloud = &plan->stage[0].cloud;
    grid_point target = path->on_grid(&plan->stage[0], residual);
    uint32_t rank = path->nearest(cloud, target, 0);
    for (int passed = trailing_zeros64(retry + 1); passed > 0; passed--)
        rank = path->nearest(cloud, target, rank + 1);
    return (uint8_t)rank;
}

/* Take some words through the stages before the exact ones. */
static void approach(uint8_t patterns[][MAX_STEERED], const search_plan *plan, moments *residuals, int count,
                     unsigned retry)
{
    int s = 0;
    for (; retry && s < RETRY_STAGES; s++)
        for (int w = 0; w < count; w++) {
            patterns[s][w] = retry_pattern(plan, s, &residuals[w], retry);
            residuals[w] = plus(residuals[w], -1, move_of(&plan->stage[s], patterns[s][w]));
        }
    for (; s < plan->stages - EXACT_STAGES; s++)
        path->take_nearest(patterns[s], &plan->stage[s], residuals, count);
}

/* `chosen` has a pattern for each stage. The first is that of the wraps, which sets no bits. */
static void set_parity(uint8_t *word, const search_plan *plan, const uint8_t *chosen)
{
    static const uint8_t BIT_IN_BYTE[8] = {128, 64, 32, 16, 8, 4, 2, 1};
    for (int first = 1; first < plan->stages; first += 8) {
        const uint16_t *spent = plan->spent + 8 * (first - 1);
        uint64_t ones = 0;
        for (int s = (int)smaller(first + 8, plan->stages) - 1; s >= first; s--)
            ones = ones << 8 | chosen[s];
        for (; ones; ones &= ones - 1) {
            unsigned at = spent[trailing_zeros64(ones)];
            word[at / 8] |= BIT_IN_BYTE[at % 8];
        }
    }
}

int steer(uint8_t *words, int64_t stride, const search_plan *plan, const moments *residuals, int count)
{
    const int exact = plan->stages - EXACT_STAGES;
    ending all[MAX_STEERED], *unsolved[MAX_STEERED];
    for (int w = 0; w < count; w++)
        unsolved[w] = &all[w];
    unsigned retry = 0;
    for (int left = count; left; left = hit_exactly(unsolved, left, plan), retry++) {
        if (retry == MAX_ATTEMPTS)
            return 0;
        moments rests[MAX_STEERED];
        uint8_t patterns[MAX_STAGES][MAX_STEERED];
        for (int w = 0; w < left; w++)
            rests[w] = residuals[unsolved[w] - all];
        approach(patterns, plan, rests, left, retry);
        for (int w = 0; w < left; w++) {
            unsolved[w]->residual = rests[w];
            for (int s = 0; s < exact; s++)
                unsolved[w]->chosen[s] = patterns[s][w];
        }
    }
    for (int w = 0; w < count; w++)
        set_parity(words + w * stride, plan, all[w].chosen);
    return (int)retry;
}
