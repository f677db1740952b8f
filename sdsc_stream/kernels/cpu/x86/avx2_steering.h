/* The AVX2 loops of the systematic encoder's search.
 *
 * The squared distance from target t to point p is |p|^2 - 2 t.p + |t|^2. In an additive cloud, t.p is a sum over
 * the three parts of p. So a few products give all 256 ranks by additions alone. Other clouds are rare, and go to the
 * portable path. */
#include "avx2.h"

/* With PART_FACTOR it makes the -2 * 256 of a rank. Both keep a coordinate within 16 bits: 32 * 1023 < 2^15. */
#define TARGET_FACTOR 32

AVX2 inline grid_point on_grid(const stage *s, const moments *residual)
{
    __m256d y = ((double)residual->m[0] - s->mean[0]) * _mm256_loadu_pd(s->metric[0]);
    for (int i = 1; i < 4; i++)
        y += ((double)residual->m[i] - s->mean[i]) * _mm256_loadu_pd(s->metric[i]);
    y = _mm256_min_pd(_mm256_max_pd(y, _mm256_set1_pd(-COORDINATE_LIMIT)), _mm256_set1_pd(COORDINATE_LIMIT));
    __m128i whole = _mm256_cvttpd_epi32(y);
    grid_point target;
    _mm_storel_epi64((__m128i *)target.at, _mm_packs_epi32(whole, whole));
    return target;
}

/* What -2 t.p adds to a rank, for each value of a part of the pattern. */
typedef struct {
    __m256i low;
    int32_t middle[8], high[8];
} rank_terms;

AVX2 inline void find_terms(rank_terms *terms, const points *cloud, grid_point target)
{
    __m256i t = _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)target.at));
    t = _mm256_mullo_epi16(t, _mm256_set1_epi16(TARGET_FACTOR));
    __m256i first = _mm256_shuffle_epi32(t, 0x00), second = _mm256_shuffle_epi32(t, 0x55), of_part[3];
    for (int k = 0; k < 3; k++)
        of_part[k] = _mm256_add_epi32(_mm256_madd_epi16(first, LOAD256(cloud->parts[k][0])),
                                      _mm256_madd_epi16(second, LOAD256(cloud->parts[k][1])));
    terms->low = of_part[0];
    STORE256(terms->middle, of_part[1]);
    STORE256(terms->high, of_part[2]);
}

AVX2 inline __m256i plus_each(__m256i x, int32_t y) { return _mm256_add_epi32(x, _mm256_set1_epi32(y)); }

/* The ranks of the eight patterns from p on, less 256 |t|^2, plus `offset`, modulo 2^32. */
AVX2 inline __m256i ranks(const points *cloud, const rank_terms *terms, int p, uint32_t offset)
{
    __m256i shared = plus_each(plus_each(terms->low, (int32_t)offset), terms->high[p / 64]);
    return _mm256_add_epi32(plus_each(LOAD256(cloud->own_ranks + p), terms->middle[p / 8 % 8]), shared);
}

static inline uint32_t rank_of_origin(grid_point target)
{
    const int16_t *t = target.at;
    return (uint32_t)(t[0] * t[0] + t[1] * t[1] + t[2] * t[2] + t[3] * t[3]) << 8;
}

AVX2 inline uint32_t least_lane(__m256i x)
{
    __m128i half = _mm_min_epi32(_mm256_castsi256_si128(x), _mm256_extracti128_si256(x, 1));
    half = _mm_min_epi32(half, _mm_shuffle_epi32(half, 0x4E));
    return (uint32_t)_mm_cvtsi128_si32(_mm_min_epi32(half, _mm_shuffle_epi32(half, 0xB1)));
}

/* Adding this lets signed comparisons order unsigned numbers. */
#define SIGN_BIT 0x80000000u

AVX2 uint32_t nearest(const points *cloud, grid_point target, uint32_t floor)
{
    if (!cloud->is_additive)
        return portable_path.nearest(cloud, target, floor);
    rank_terms terms;
    find_terms(&terms, cloud, target);
    const uint32_t offset = SIGN_BIT - floor; /* ranks below the floor wrap out of the way */
    __m256i best = _mm256_set1_epi32(INT32_MAX);
    UNROLL(32)
    for (int p = 0; p < 256; p += 8)
        best = _mm256_min_epi32(best, ranks(cloud, &terms, p, rank_of_origin(target) + offset));
    return least_lane(best) - offset;
}

AVX2 void within(uint64_t found[4], const points *cloud, grid_point target, int32_t limit)
{
    if (!cloud->is_additive) {
        portable_path.within(found, cloud, target, limit);
        return;
    }
    rank_terms terms;
    find_terms(&terms, cloud, target);
    const uint32_t offset = rank_of_origin(target) + SIGN_BIT;
    const __m256i too_far = _mm256_set1_epi32((int32_t)(((uint32_t)limit << 8) + SIGN_BIT));
    const __m256i in_order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7); /* packing interleaves the halves */
    UNROLL(8)
    for (int p = 0; p < 256; p += 32) {
        __m256i near[4];
        for (int i = 0; i < 4; i++)
            near[i] = _mm256_cmpgt_epi32(too_far, ranks(cloud, &terms, p + 8 * i, offset));
        __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(near[0], near[1]), _mm256_packs_epi32(near[2], near[3]));
        uint64_t bits = (uint32_t)_mm256_movemask_epi8(_mm256_permutevar8x32_epi32(bytes, in_order));
        found[p / 64] = p % 64 ? found[p / 64] | bits << 32 : bits;
    }
}

/* Without a floor, a term that several ranks share can be added after their minimum is taken. No partial sum
 * overflows: |t| <= 2046 and |p| < 1449, so |p|^2 + 2 |t| |p| < 2^23, and any sum of parts is a point too. */
AVX2 inline uint8_t nearest_pattern(const points *cloud, const rank_terms *terms)
{
    __m256i best = _mm256_set1_epi32(INT32_MAX);
    UNROLL(8)
    for (int middle = 0; middle < 8; middle++) {
        const int32_t *own = cloud->own_ranks + 8 * middle;
        __m256i least = LOAD256(own);
        for (int high = 1; high < 4; high++)
            least = _mm256_min_epi32(least, plus_each(LOAD256(own + 64 * high), terms->high[high]));
        best = _mm256_min_epi32(best, plus_each(least, terms->middle[middle]));
    }
    return (uint8_t)least_lane(_mm256_add_epi32(best, terms->low));
}

/* For one word, each step waits for the one before. So each step is a loop over the words, which overlap. */
AVX2 void take_nearest(uint8_t *patterns, const stage *s, moments *residuals, int count)
{
    if (!s->cloud.is_additive) {
        portable_path.take_nearest(patterns, s, residuals, count);
        return;
    }
    grid_point targets[MAX_STEERED];
    rank_terms terms[MAX_STEERED];
    for (int w = 0; w < count; w++)
        targets[w] = on_grid(s, &residuals[w]);
    for (int w = 0; w < count; w++)
        find_terms(&terms[w], &s->cloud, targets[w]);
    for (int w = 0; w < count; w++)
        patterns[w] = nearest_pattern(&s->cloud, &terms[w]);
    for (int w = 0; w < count; w++) {
        __m256i move = _mm256_add_epi64(LOAD256(&s->nibble_moves[0][patterns[w] & 15]),
                                        LOAD256(&s->nibble_moves[1][patterns[w] >> 4]));
        STORE256(&residuals[w], _mm256_sub_epi64(LOAD256(&residuals[w]), move));
    }
}
