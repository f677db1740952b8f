/* The AVX2 loops that add up: the sums of both codes, and rows over GF(256). */
#include "../../common/gf256.h"
#include "avx2.h"

/* Add up the lanes of each of four vectors. */
AVX2 inline void lane_totals(int64_t totals[4], __m256i a, __m256i b, __m256i c, __m256i d)
{
    __m256i halves = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
    __m128i all = _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    STORE256(totals, _mm256_cvtepi32_epi64(all));
}

/* The size % 32 bytes after the last whole vector, and then zeros. */
AVX2 inline __m256i tail_of(const uint8_t *x, int64_t size)
{
    if (size < 32) {
        uint8_t padded[32] = {0};
        memcpy(padded, x, (size_t)size);
        return LOAD256(padded);
    }
    /* Move the last 32 bytes down by shuffles, one for each half. Going through memory would stall the load. An index
     * of -1 gives zero. */
#define NONE_16 -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1
    static const int8_t indexes[80] = {
        NONE_16, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, NONE_16, NONE_16, NONE_16,
    };
    const int8_t *moved = indexes + 32 - size % 32;
    return _mm256_shuffle_epi8(TWICE(x + size - 32), LOAD256(moved + 16)) |
           _mm256_shuffle_epi8(TWICE(x + size - 16), LOAD256(moved));
}

AVX2 inline __m256i widened(__m256i x) { return _mm256_madd_epi16(x, _mm256_set1_epi16(1)); }

AVX2 inline __m256i plus_weighted(__m256i total, __m256i bytes, const int8_t weights[32])
{
    return _mm256_add_epi32(total, widened(_mm256_maddubs_epi16(bytes, LOAD256(weights))));
}

typedef struct {
    __m256i plain, by_k, by_k2, by_u, by_uk, by_u2; /* k2 is C(k,2), and u2 is u (u + 1) / 2 - U2_BIAS */
} running_sums;

#define U2_BIAS 60 /* centres those weights on zero, so that two products, at most 255 (60 + 60), fit 16 bits */

/* Byte i of vector k is at position 32 k + u + 17, where u = i - 16. Weights give the sums over u, and running sums
 * those over k. Over 64 vectors the largest total, 32 * 255 C(64,3), fits 32 bits. */
AVX2 inline void put_in_front(running_sums *s, __m256i bytes)
{
    static const int8_t u[32] = {-16, -15, -14, -13, -12, -11, -10, -9, -8, -7, -6, -5, -4, -3, -2, -1,
                                 0,   1,   2,   3,   4,   5,   6,   7,  8,  9,  10, 11, 12, 13, 14, 15};
    static const int8_t u2[32] = {60,  45,  31,  18,  6,   -5,  -15, -24, -32, -39, -45, -50, -54, -57, -59, -60,
                                  -60, -59, -57, -54, -50, -45, -39, -32, -24, -15, -5,  6,   18,  31,  45,  60};
    s->by_k2 = _mm256_add_epi32(s->by_k2, s->by_k);
    s->by_k = _mm256_add_epi32(s->by_k, s->plain);
    s->by_uk = _mm256_add_epi32(s->by_uk, s->by_u);
    s->plain = _mm256_add_epi32(s->plain, _mm256_sad_epu8(bytes, _mm256_setzero_si256()));
    s->by_u = plus_weighted(s->by_u, bytes, u);
    s->by_u2 = plus_weighted(s->by_u2, bytes, u2);
}

AVX2 void power_sums(const uint8_t *x, int64_t size, int64_t sums[3])
{
    const int64_t whole = size & ~31;
    int64_t s0 = 0, s1 = 0, s2 = 0;
    for (int64_t first = 0; first < size; first += 64 * 32) {
        const __m256i zero = _mm256_setzero_si256();
        running_sums s = {zero, zero, zero, zero, zero, zero};
        if (whole < size && whole < first + 64 * 32)
            put_in_front(&s, tail_of(x, size));
        UNROLL(2)
        for (int64_t at = smaller(first + 64 * 32, whole) - 32; at >= first; at -= 32)
            put_in_front(&s, LOAD256(x + at));
        int64_t low[4], high[4];
        lane_totals(low, s.plain, s.by_k, s.by_u, zero);
        lane_totals(high, s.by_k2, s.by_uk, s.by_u2, zero);
        int64_t total = low[0], k = low[1], u = low[2], origin = first + 17;
        int64_t linear = 32 * k + u;
        int64_t square = 1024 * (2 * high[0] + k) + 64 * high[1] + 2 * (high[2] + U2_BIAS * total) - u;
        s0 += total;
        s1 += linear + origin * total;
        s2 += square + 2 * origin * linear + origin * origin * total;
    }
    sums[0] = s0, sums[1] = s1, sums[2] = s2;
}

/* [h][j][nibble]: moment j of a byte's high (h = 0) or low nibble. */
static uint8_t nibble_moments[2][4][16];

/* The moments of each pair of bytes. The largest is C(16,4) = 1820. */
AVX2 inline void pair_moments(__m256i out[4], __m256i bytes)
{
    /* The second byte starts at bit 8, so its moment j - a counts C(8,a) times towards moment j. */
    static const int16_t weights[4] = {1 << 8 | 1, 8 << 8, 28 << 8, 56 << 8};
    const __m256i nibble = _mm256_set1_epi8(15), high = _mm256_srli_epi16(bytes, 4) & nibble, low = bytes & nibble;
    __m256i of_byte[4];
    for (int j = 0; j < 4; j++) {
        of_byte[j] = _mm256_add_epi8(_mm256_shuffle_epi8(TWICE(nibble_moments[0][j]), high),
                                     _mm256_shuffle_epi8(TWICE(nibble_moments[1][j]), low));
        __m256i sum = _mm256_setzero_si256();
        for (int a = 0; a <= j; a++)
            sum = _mm256_add_epi16(sum, _mm256_maddubs_epi16(of_byte[j - a], _mm256_set1_epi16(weights[a])));
        out[j] = sum;
    }
}

#define BLOCK_VECTORS 16

/* The moments of a block's pairs, about the block's middle. Pair k, from -128 to 127, starts at bit 16 k.
 * by[j][a] sums k^a times the pairs' moment j. For a = 0 that fits 16 bits, as 16 * 1820 does. So do all
 * factors, and the largest total, 16 times the cubes up to 128, fits 32. */
AVX2 inline moments block_moments(__m256i pairs[][4], int vectors)
{
    const __m256i zero = _mm256_setzero_si256();
    __m256i by[4][4] = {{zero, zero, zero, zero}, {zero, zero, zero}, {zero, zero}, {zero}};
    __m256i k = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    k = _mm256_sub_epi16(k, _mm256_set1_epi16(128));
    for (int v = 0; v < vectors; v++, k = _mm256_add_epi16(k, _mm256_set1_epi16(16))) {
        const __m256i k2 = _mm256_mullo_epi16(k, k);
        UNROLL(4)
        for (int j = 0; j < 4; j++) {
            const __m256i m = pairs[v][j];
            by[j][0] = _mm256_add_epi16(by[j][0], m);
            UNROLL(3)
            for (int a = 1; a < 4 - j; a++)
                by[j][a] = _mm256_add_epi32(by[j][a],
                                            _mm256_madd_epi16(a == 3 ? _mm256_mullo_epi16(m, k) : m, a == 1 ? k : k2));
        }
    }
    int64_t plain[4], linear[4], higher[4];
    lane_totals(plain, widened(by[0][0]), widened(by[1][0]), widened(by[2][0]), widened(by[3][0]));
    lane_totals(linear, by[0][1], by[1][1], by[2][1], zero);
    lane_totals(higher, by[0][2], by[1][2], by[0][3], zero);
    return (moments){{
        /* C(16k,2) = 128k^2 - 8k, and C(16k,3) = (2048k^3 - 384k^2 + 16k) / 3 */
        plain[0],
        plain[1] + 16 * linear[0],
        plain[2] + 16 * linear[1] + 128 * higher[0] - 8 * linear[0],
        plain[3] + 16 * linear[2] + 128 * higher[1] - 8 * linear[1] +
            (2048 * higher[2] - 384 * higher[0] + 16 * linear[0]) / 3,
    }};
}

/* Two loops, because one would not have registers enough. */
AVX2 moments bit_moments(const uint8_t *bits, int64_t size, int64_t first)
{
    moments total = {{0}};
    for (int64_t block = 0; block < size; block += 32 * BLOCK_VECTORS) {
        __m256i pairs[BLOCK_VECTORS][4];
        const int64_t length = smaller(size - block, 32 * BLOCK_VECTORS);
        int vectors = 0;
        for (; vectors < length / 32; vectors++)
            pair_moments(pairs[vectors], LOAD256(bits + block + 32 * vectors));
        if (length % 32)
            pair_moments(pairs[vectors++], tail_of(bits, size));
        total = plus(total, 1, shifted(block_moments(pairs, vectors), first + 8 * block + 16 * 128));
    }
    return total;
}

/* In the order in which they are stored. */
AVX2 inline uint32_t ascents_of_32(const uint8_t *x)
{
    const __m256i high_bit_first = _mm256_broadcastsi128_si256(_mm_set_epi64x(0x08090A0B0C0D0E0F, 0x0001020304050607));
    /* Both steps saturate, so a byte's high bit is set just where the difference is positive. */
    __m256i rises = _mm256_adds_epu8(_mm256_subs_epu8(LOAD256(x), LOAD256(x - 1)), _mm256_set1_epi8(127));
    return (uint32_t)_mm256_movemask_epi8(_mm256_shuffle_epi8(rises, high_bit_first));
}

AVX2 void ascents(uint8_t *out, const uint8_t *x, int64_t size)
{
    if (size < 32) {
        portable_path.ascents(out, x, size);
        return;
    }
    const uint8_t *const last = x + size - 32;
    UNROLL(4)
    for (; x <= last; x += 32, out += 4) {
        uint32_t bits = ascents_of_32(x);
        memcpy(out, &bits, 4);
    }
    /* The last vector overlaps the one before. Its bits that are new move to the front. */
    uint64_t rest = (uint64_t)swap_bytes32(ascents_of_32(last)) << (x - last);
    for (int64_t left = size % 32; left > 0; left -= 8, rest <<= 8)
        *out++ = (uint8_t)(rest >> 24);
}

static uint8_t gf_products_of_high_nibbles[256][16]; /* by the factor */

AVX2 inline __m256i gf_plus_product(const uint8_t *out, const uint8_t *in, __m256i low, __m256i high)
{
    const __m256i nibble = _mm256_set1_epi8(15), x = LOAD256(in);
    return LOAD256(out) ^ _mm256_shuffle_epi8(low, x & nibble) ^
           _mm256_shuffle_epi8(high, _mm256_srli_epi16(x, 4) & nibble);
}

AVX2 void gf_add_multiple(uint8_t *out, const uint8_t *in, int64_t size, uint8_t factor)
{
    if (size < 32) {
        portable_path.gf_add_multiple(out, in, size, factor);
        return;
    }
    const __m256i low = TWICE(gf_products[factor]), high = TWICE(gf_products_of_high_nibbles[factor]);
    /* The last vector may overlap the one before, so it is worked out before anything is stored. */
    __m256i last = gf_plus_product(out + size - 32, in + size - 32, low, high);
    for (int64_t at = 0; at + 32 < size; at += 32)
        _mm256_storeu_si256((__m256i *)(out + at), gf_plus_product(out + at, in + at, low, high));
    _mm256_storeu_si256((__m256i *)(out + size - 32), last);
}

static void fill_nibble_tables(void)
{
    for (int half = 0; half < 2; half++)
        for (int nibble = 0; nibble < 16; nibble++)
            for (int j = 0; j < 4; j++) {
                uint8_t byte = (uint8_t)(half ? nibble : nibble << 4);
                nibble_moments[half][j][nibble] = (uint8_t)bit_moments_by_table(&byte, 1, 0).m[j];
            }
    for (int factor = 0; factor < 256; factor++)
        for (int nibble = 0; nibble < 16; nibble++)
            gf_products_of_high_nibbles[factor][nibble] = gf_products[factor][nibble << 4];
}
