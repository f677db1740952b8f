/* The code path for x86-64 with AVX2 and carry-less multiplication. Short tails go to the portable one. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#include "gf256.h"
#include "loops.h"

#define AVX2 static __attribute__((target("avx2,pclmul")))
#define LOAD128(p) _mm_loadu_si128((const __m128i *)(p))
#define LOAD256(p) _mm256_loadu_si256((const __m256i *)(p))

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

AVX2 void whiten(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed)
{
    whiten_loop(out, in, size, seed);
}

AVX2 void power_sums(const uint8_t *x, int64_t size, int64_t sums[3]) { power_sums_loop(x, size, sums); }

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

AVX2 void gf_add_multiple(uint8_t *out, const uint8_t *in, int64_t size, uint8_t factor)
{
    const __m256i low = _mm256_broadcastsi128_si256(LOAD128(gf_nibble_products[factor]));
    const __m256i high = _mm256_broadcastsi128_si256(LOAD128(gf_nibble_products[factor] + 16));
    const __m256i nibble = _mm256_set1_epi8(15);
    for (; size >= 32; in += 32, out += 32, size -= 32) {
        __m256i x = LOAD256(in);
        __m256i product = _mm256_shuffle_epi8(low, x & nibble) ^ _mm256_shuffle_epi8(high, _mm256_srli_epi16(x, 4) & nibble);
        _mm256_storeu_si256((__m256i *)out, LOAD256(out) ^ product);
    }
    portable_path.gf_add_multiple(out, in, size, factor);
}

AVX2 uint32_t nearest(const points *cloud, const int16_t target[4], uint32_t floor)
{
    int32_t pairs[2];
    memcpy(pairs, target, sizeof pairs);
    __m256i index = _mm256_sub_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32((int)floor));
    __m256i best = _mm256_set1_epi32(-1);
    for (int p = 0; p < 256; p += 8) {
        __m256i a = _mm256_sub_epi16(_mm256_set1_epi32(pairs[0]), LOAD256(cloud->pair[0][p]));
        __m256i b = _mm256_sub_epi16(_mm256_set1_epi32(pairs[1]), LOAD256(cloud->pair[1][p]));
        __m256i distance = _mm256_add_epi32(_mm256_madd_epi16(a, a), _mm256_madd_epi16(b, b));
        best = _mm256_min_epu32(best, _mm256_add_epi32(_mm256_slli_epi32(distance, 8), index));
        index = _mm256_add_epi32(index, _mm256_set1_epi32(8));
    }
    __m128i half = _mm_min_epu32(_mm256_castsi256_si128(best), _mm256_extracti128_si256(best, 1));
    half = _mm_min_epu32(half, _mm_shuffle_epi32(half, 0x4E));
    half = _mm_min_epu32(half, _mm_shuffle_epi32(half, 0xB1));
    return (uint32_t)_mm_cvtsi128_si32(half) + floor;
}

const code_path *avx2_path(void)
{
    static const code_path avx2 = {crc32, whiten, power_sums, ascents, gf_add_multiple, nearest};
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("pclmul") ? &avx2 : NULL;
}

#else
const code_path *avx2_path(void) { return NULL; }
#endif
