/* The q-ary code's sweep, eight places at a time. */
#include "avx2.h"
#include <stdlib.h>

/* In each lane, the sum of eight symbols times its weights: four from `low`, and four from `high`.
 * A weight is at most 15, so four products fit 16 bits. */
AVX2 inline __m256i weighted(const uint8_t *z, __m256i low, __m256i high)
{
    int32_t first, second;
    memcpy(&first, z, 4);
    memcpy(&second, z + 4, 4);
    const __m256i pairs = _mm256_add_epi16(_mm256_maddubs_epi16(_mm256_set1_epi32(first), low),
                                           _mm256_maddubs_epi16(_mm256_set1_epi32(second), high));
    return _mm256_madd_epi16(pairs, _mm256_set1_epi16(1));
}

/* A bit for each lane in which a^2 / b is near a whole number from 1 to LARGEST_SYMBOL, of either sign, or is 0 / 0.
 * Rounding adds up to less than 8 parts in 2^24, and so to less than 2^-13. */
AVX2 inline int near_whole(__m256 a, __m256 b)
{
    const __m256 sign = _mm256_set1_ps(-0.0f), delta = _mm256_andnot_ps(sign, a * a / b);
    __m256 whole = _mm256_cvtepi32_ps(_mm256_cvtps_epi32(delta));
    whole = _mm256_min_ps(_mm256_max_ps(whole, _mm256_set1_ps(1)), _mm256_set1_ps(LARGEST_SYMBOL));
    return _mm256_movemask_ps(
        _mm256_cmp_ps(_mm256_andnot_ps(sign, delta - whole), _mm256_set1_ps(0x1p-13f), _CMP_NGT_UQ));
}

/* Lane k - 1 is k steps ahead. There a has gained each symbol i < k once, less k totals. And b has lost 2 k a, and
 * each of those symbols 2 (k - i) - 1 times, and has gained k^2 totals. */
AVX2 void sweep_on(sweep *s, int64_t steps)
{
    static const int8_t weights[2][SWEEP_LANES][4] = {
        {{1}, {3, 1}, {5, 3, 1}, {7, 5, 3, 1}, {9, 7, 5, 3}, {11, 9, 7, 5}, {13, 11, 9, 7}, {15, 13, 11, 9}},
        {{0}, {0}, {0}, {0}, {1}, {3, 1}, {5, 3, 1}, {7, 5, 3, 1}},
    };
    const __m256i shift = _mm256_set1_epi8((char)s->shift), last_lane = _mm256_set1_epi32(SWEEP_LANES - 1);
    const __m256i b_low = _mm256_sign_epi8(LOAD256(weights[0]), shift),
                  a_low = _mm256_sign_epi8(shift, LOAD256(weights[0]));
    const __m256i b_high = _mm256_sign_epi8(LOAD256(weights[1]), shift),
                  a_high = _mm256_sign_epi8(shift, LOAD256(weights[1]));
    const __m256i k = _mm256_setr_epi32(1, 2, 3, 4, 5, 6, 7, 8), twice_k = _mm256_add_epi32(k, k);
    const __m256i totals = _mm256_mullo_epi32(k, _mm256_set1_epi32((int)s->total));
    const __m256i square_totals = _mm256_mullo_epi32(k, totals);
    /* A small b fits the lanes, with its move. A large one stays outside: the move cancels at most half of it. */
    const int64_t outside = llabs(s->b) < 2 * MAX_SWEEP_MOVE ? 0 : s->b;
    __m256i a = _mm256_set1_epi32((int)s->a), b = _mm256_set1_epi32((int)(s->b - outside));
    int64_t done = 0;
    int found;
    do {
        a = _mm256_permutevar8x32_epi32(a, last_lane);
        b = _mm256_permutevar8x32_epi32(b, last_lane);
        const __m256i lost = _mm256_add_epi32(_mm256_mullo_epi32(twice_k, a), weighted(s->z + done, b_low, b_high));
        b = _mm256_add_epi32(b, _mm256_sub_epi32(square_totals, lost));
        a = _mm256_add_epi32(a, _mm256_sub_epi32(weighted(s->z + done, a_low, a_high), totals));
        found = near_whole(_mm256_cvtepi32_ps(a), _mm256_cvtepi32_ps(b) + _mm256_set1_ps((float)outside));
        done += SWEEP_LANES;
    } while (!found && done < steps);
    const int lane = found ? trailing_zeros64(found) : SWEEP_LANES - 1;
    int32_t all_a[SWEEP_LANES], all_b[SWEEP_LANES];
    STORE256(all_a, a);
    STORE256(all_b, b);
    done -= SWEEP_LANES - 1 - lane;
    *s = (sweep){s->z + done, s->shift, s->total, s->p + done, all_a[lane], outside + all_b[lane]};
}
