/* The code path for x86-64 with AVX2 and carry-less multiplication. Short tails go to the portable one. */
#include "avx2.h"

#ifdef HAS_AVX2_PATH
#include "gf256.h"
#include "whitening.h"

/* Move 16 bytes of message forward, onto `next`, without changing the CRC. */
AVX2 inline __m128i fold(__m128i x, __m128i factors, __m128i next)
{
    return _mm_clmulepi64_si128(x, factors, 0x00) ^ _mm_clmulepi64_si128(x, factors, 0x11) ^ next;
}

AVX2 uint32_t crc32(uint32_t state, const uint8_t *data, int64_t size)
{
    if (size < 64)
        return portable_path.crc32(state, data, size);
    /* x^(d-32) and x^(d+32) modulo the polynomial, reflected, for a move of d = 512 or 128 bits. */
    const __m128i by_64 = _mm_set_epi64x(0x1C6E41596, 0x154442BD4);
    const __m128i by_16 = _mm_set_epi64x(0x0CCAA009E, 0x1751997D0);
    __m128i lane[4];
    for (int i = 0; i < 4; i++)
        lane[i] = LOAD128(data + 16 * i);
    lane[0] ^= _mm_cvtsi32_si128((int)state);
    for (data += 64, size -= 64; size >= 64; data += 64, size -= 64)
        for (int i = 0; i < 4; i++)
            lane[i] = fold(lane[i], by_64, LOAD128(data + 16 * i));
    __m128i all = lane[0];
    for (int i = 1; i < 4; i++)
        all = fold(all, by_16, lane[i]);
    for (; size >= 16; data += 16, size -= 16)
        all = fold(all, by_16, LOAD128(data));
    return portable_path.crc32(portable_path.crc32(0, (const uint8_t *)&all, 16), data, size);
}

AVX2 void whiten(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed) { whiten_loop(out, in, size, seed); }

AVX2 inline int64_t lane_total(__m256i x)
{
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(x), _mm256_extracti128_si256(x, 1));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0x4E));
    return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, 0xB1)));
}

AVX2 inline __m256i plus_weighted(__m256i total, __m256i weights, __m256i signed_bytes)
{
    return _mm256_add_epi32(total,
                            _mm256_madd_epi16(_mm256_maddubs_epi16(weights, signed_bytes), _mm256_set1_epi16(1)));
}

/* Byte i of vector k is at position 32 k + u + 17, where u = i - 16. Weights give the sums over i, and
 * running sums those over k. The bytes are taken less 128, so that a pair's products, at most
 * 128 (120 + 105), fit 16 bits. Over 64 vectors the largest total, 32 * 128 C(64,3), fits 32. */
AVX2 void power_sums(const uint8_t *x, int64_t size, int64_t sums[3])
{
    static const uint8_t weights[2][32] = {
        {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15,
         16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31},
        {120, 105, 91, 78, 66, 55, 45, 36, 28, 21, 15, 10, 6,  3,  1,   0,
         0,   1,   3,  6,  10, 15, 21, 28, 36, 45, 55, 66, 78, 91, 105, 120},
    }; /* i, and u (u + 1) / 2 */
    int64_t whole = size & ~31, padded = (size + 31) & ~31;
    uint8_t tail[32] = {0};
    memcpy(tail, x + whole, (size_t)(size - whole));
    int64_t s0 = 128 * padded, s1 = 64 * padded * (padded + 1), s2 = 64 * padded * (padded + 1) * (2 * padded + 1) / 3;
    for (int64_t first = 0; first < padded; first += 64 * 32) {
        __m256i plain = _mm256_setzero_si256(), by_k = plain, by_k2 = plain, by_i = plain, by_ik = plain, by_u2 = plain;
        for (int64_t at = smaller(first + 64 * 32, padded) - 32; at >= first; at -= 32) {
            __m256i bytes = LOAD256(at < whole ? x + at : tail) ^ _mm256_set1_epi8(-128);
            by_k2 = _mm256_add_epi32(by_k2, by_k); /* by C(k,2) */
            by_k = _mm256_add_epi32(by_k, plain);
            by_ik = _mm256_add_epi32(by_ik, by_i);
            plain = plus_weighted(plain, _mm256_set1_epi8(1), bytes);
            by_i = plus_weighted(by_i, LOAD256(weights[0]), bytes);
            by_u2 = plus_weighted(by_u2, LOAD256(weights[1]), bytes);
        }
        int64_t total = lane_total(plain), k = lane_total(by_k), u = lane_total(by_i) - 16 * total, origin = first + 17;
        int64_t linear = 32 * k + u;
        int64_t square =
            1024 * (2 * lane_total(by_k2) + k) + 64 * (lane_total(by_ik) - 16 * k) + 2 * lane_total(by_u2) - u;
        s0 += total;
        s1 += linear + origin * total;
        s2 += square + 2 * origin * linear + origin * origin * total;
    }
    sums[0] = s0, sums[1] = s1, sums[2] = s2;
}

/* [h][j][nibble]: moment j of a byte's high (h = 0) or low nibble. */
static uint8_t nibble_moments[2][4][16];

/* Byte k of a block of 256, counted from the middle, starts at bit 8k. by[j][a] sums k^a times the bytes'
 * moment j. Factors fit 16 bits, and the largest total, 8 times the cubes up to 128, fits 32. */
AVX2 moments bit_moments(const uint8_t *bits, int64_t size, int64_t first)
{
    int64_t whole = size & ~15;
    uint8_t tail[16] = {0};
    memcpy(tail, bits + whole, (size_t)(size - whole));
    moments total = {{0}};
    for (int64_t block = 0; block < size; block += 256) {
        __m256i by[4][4], k = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
        k = _mm256_sub_epi16(k, _mm256_set1_epi16(128));
        for (int j = 0; j < 4; j++)
            for (int a = 0; j + a < 4; a++)
                by[j][a] = _mm256_setzero_si256();
        for (int64_t at = block; at < smaller(block + 256, size); at += 16) {
            __m256i bytes = _mm256_cvtepu8_epi16(LOAD128(at < whole ? bits + at : tail)), k2 = _mm256_mullo_epi16(k, k);
            __m256i high = _mm256_srli_epi16(bytes, 4), low = bytes & _mm256_set1_epi16(15);
            for (int j = 0; j < 4; j++) {
                __m256i m = _mm256_add_epi16(_mm256_shuffle_epi8(TWICE(nibble_moments[0][j]), high),
                                             _mm256_shuffle_epi8(TWICE(nibble_moments[1][j]), low));
                by[j][0] = _mm256_add_epi16(by[j][0], m);
                for (int a = 1; j + a < 4; a++)
                    by[j][a] = _mm256_add_epi32(
                        by[j][a], _mm256_madd_epi16(a == 3 ? _mm256_mullo_epi16(m, k) : m, a == 1 ? k : k2));
            }
            k = _mm256_add_epi16(k, _mm256_set1_epi16(16));
        }
        int64_t s[4][4];
        for (int j = 0; j < 4; j++)
            for (int a = 0; j + a < 4; a++)
                s[j][a] = lane_total(a ? by[j][a] : _mm256_madd_epi16(by[j][0], _mm256_set1_epi16(1)));
        moments about_middle = {{
            /* C(8k,2) = 32k^2 - 4k, and C(8k,3) = (256k^3 - 96k^2 + 8k) / 3 */
            s[0][0],
            s[1][0] + 8 * s[0][1],
            s[2][0] + 8 * s[1][1] + 32 * s[0][2] - 4 * s[0][1],
            s[3][0] + 8 * s[2][1] + 32 * s[1][2] - 4 * s[1][1] + (256 * s[0][3] - 96 * s[0][2] + 8 * s[0][1]) / 3,
        }};
        total = plus(total, 1, shifted(about_middle, first + 8 * (block + 128)));
    }
    return total;
}

AVX2 inline void ascents_of_32(uint8_t *out, const uint8_t *x)
{
    const __m256i high_bit_first = _mm256_broadcastsi128_si256(_mm_set_epi64x(0x08090A0B0C0D0E0F, 0x0001020304050607));
    const __m256i to_signed = _mm256_set1_epi8(-128);
    __m256i rises = _mm256_cmpgt_epi8(LOAD256(x) ^ to_signed, LOAD256(x - 1) ^ to_signed);
    int32_t bits = _mm256_movemask_epi8(_mm256_shuffle_epi8(rises, high_bit_first));
    memcpy(out, &bits, 4);
}

AVX2 void ascents(uint8_t *out, const uint8_t *x, int64_t size)
{
    int64_t whole = size < 32 ? 0 : size & ~7;
    for (int64_t at = 0; at < whole; at += 32) {
        int64_t from = smaller(at, whole - 32); /* the last vector may overlap the one before */
        ascents_of_32(out + from / 8, x + from);
    }
    portable_path.ascents(out + whole / 8, x + whole, size - whole);
}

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
    const __m256i low = TWICE(gf_nibble_products[factor]), high = TWICE(gf_nibble_products[factor] + 16);
    /* The last vector may overlap the one before, so it is worked out before anything is stored. */
    __m256i last = gf_plus_product(out + size - 32, in + size - 32, low, high);
    for (int64_t at = 0; at + 32 < size; at += 32)
        _mm256_storeu_si256((__m256i *)(out + at), gf_plus_product(out + at, in + at, low, high));
    _mm256_storeu_si256((__m256i *)(out + size - 32), last);
}

const code_path *avx2_path(void)
{
    static code_path avx2 = {
        .crc32 = crc32,
        .whiten = whiten,
        .power_sums = power_sums,
        .bit_moments = bit_moments,
        .ascents = ascents,
        .gf_add_multiple = gf_add_multiple,
    };
    avx2_add_steering(&avx2);
    for (int half = 0; half < 2; half++)
        for (int nibble = 0; nibble < 16; nibble++)
            for (int j = 0; j < 4; j++) {
                uint8_t byte = (uint8_t)(half ? nibble : nibble << 4);
                nibble_moments[half][j][nibble] = (uint8_t)bit_moments_by_table(&byte, 1, 0).m[j];
            }
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("pclmul") ? &avx2 : NULL;
}

#else
const code_path *avx2_path(void) { return NULL; }
#endif
