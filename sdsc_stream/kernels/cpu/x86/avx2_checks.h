/* The AVX2 loops of the frame check: CRC-32 by carry-less multiplication, and the whitening that it seeds. */
#include "../../common/whitening.h"
#include "avx2.h"

/* x^(d-32) and x^(d+32) modulo the polynomial, reflected, for a move of d = 512 or 128 bits. */
#define BY_64 _mm_set_epi64x(0x1C6E41596, 0x154442BD4)
#define BY_16 _mm_set_epi64x(0x0CCAA009E, 0x1751997D0)

/* Move 16 bytes of message forward, onto `next`, without changing the CRC. */
AVX2 inline __m128i fold(__m128i x, __m128i factors, __m128i next)
{
    return _mm_clmulepi64_si128(x, factors, 0x00) ^ _mm_clmulepi64_si128(x, factors, 0x11) ^ next;
}

/* `all` is followed by 1..15 more bytes, which end at `end`. Fold it so that 16 are left. */
AVX2 inline __m128i fold_tail(__m128i all, const uint8_t *end, int64_t count)
{
    const __m128i in_order = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    /* A shuffle gives zero for a negative index, and takes others modulo 16. */
    const __m128i pushed_out = _mm_add_epi8(in_order, _mm_set1_epi8((char)(count - 16)));
    const __m128i kept = _mm_shuffle_epi8(all, pushed_out ^ _mm_set1_epi8(-128));
    return fold(_mm_shuffle_epi8(all, pushed_out), BY_16, _mm_blendv_epi8(LOAD128(end - 16), kept, pushed_out));
}

#define LOW_32 _mm_setr_epi32(-1, 0, 0, 0)

/* The remainder of the polynomial in the low 64 bits, by Barrett's method. */
AVX2 inline uint32_t remainder_of(__m128i x)
{
    const __m128i barrett = _mm_set_epi64x(0x1F7011641, 0x1DB710641); /* x^64 over the polynomial, and itself */
    __m128i quotient = _mm_clmulepi64_si128(x & LOW_32, barrett, 0x10) & LOW_32;
    return (uint32_t)_mm_extract_epi32(x ^ _mm_clmulepi64_si128(quotient, barrett, 0x00), 1);
}

/* The register after these 16 bytes: fold them to 12 and then 8, and divide. */
AVX2 inline uint32_t crc_register(__m128i x)
{
    const __m128i by_4 = _mm_set_epi64x(0, 0x163CD6124); /* x^64 modulo the polynomial */
    x = _mm_clmulepi64_si128(x, BY_16, 0x10) ^ _mm_srli_si128(x, 8);
    return remainder_of(_mm_clmulepi64_si128(x & LOW_32, by_4, 0x00) ^ _mm_srli_si128(x, 4));
}

/* The product of two reflected numbers comes out one bit too low. */
AVX2 uint32_t crc32_multiply(uint32_t a, uint32_t b)
{
    const __m128i product = _mm_clmulepi64_si128(_mm_cvtsi32_si128((int)a), _mm_cvtsi32_si128((int)b), 0x00);
    return remainder_of(_mm_slli_epi64(product, 1));
}

/* The CRC runs in four strands, each of which takes 16 bytes of every 64. */
AVX2 inline void start_strands(__m128i strands[4], uint32_t state, const uint8_t *data)
{
    for (int i = 0; i < 4; i++)
        strands[i] = LOAD128(data + 16 * i);
    strands[0] ^= _mm_cvtsi32_si128((int)state);
}

AVX2 inline void advance_strands(__m128i strands[4], const uint8_t *data)
{
    for (int i = 0; i < 4; i++)
        strands[i] = fold(strands[i], BY_64, LOAD128(data + 16 * i));
}

AVX2 inline __m128i joined(const __m128i strands[4])
{
    return fold(fold(fold(strands[0], BY_16, strands[1]), BY_16, strands[2]), BY_16, strands[3]);
}

/* `all` stands for the data before `at`. */
AVX2 inline uint32_t finish_crc(__m128i all, const uint8_t *data, int64_t at, int64_t size)
{
    for (; at + 16 <= size; at += 16)
        all = fold(all, BY_16, LOAD128(data + at));
    return crc_register(at < size ? fold_tail(all, data + size, size - at) : all);
}

AVX2 uint32_t crc32(uint32_t state, const uint8_t *data, int64_t size)
{
    if (size < 16)
        return portable_path.crc32(state, data, size);
    if (size < 64)
        return finish_crc(LOAD128(data) ^ _mm_cvtsi32_si128((int)state), data, 16, size);
    __m128i strands[4];
    start_strands(strands, state, data);
    const int64_t whole = size & ~63;
    for (int64_t at = 64; at < whole; at += 64) {
        PREFETCH(data + at, AHEAD);
        advance_strands(strands, data + at);
    }
    return finish_crc(joined(strands), data, whole, size);
}

typedef uint32_t eight_words __attribute__((vector_size(32)));

/* The counters of the 32 bytes of whitening from byte 4 * word on. */
AVX2 inline eight_words counters_at(uint32_t seed, int64_t word)
{
    return (eight_words){1, 2, 3, 4, 5, 6, 7, 8} * WHITENING_STEP + (seed + (uint32_t)word * WHITENING_STEP);
}

AVX2 inline __m256i key_of(eight_words x)
{
    x = (x ^ x >> 16) * WHITENING_FACTOR;
    return (__m256i)(x ^ x >> 13);
}

AVX2 inline void whiten_64(uint8_t *out, const uint8_t *in, eight_words *counters)
{
    PREFETCH(in, AHEAD);
    PREFETCH(out, AHEAD);
    for (int at = 0; at < 64; at += 32, *counters += 8 * WHITENING_STEP)
        STORE256(out + at, LOAD256(in + at) ^ key_of(*counters));
}

/* What follows the last whole 64 bytes. The size is at least 32. */
AVX2 inline void whiten_tail(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed)
{
    const int64_t whole = size & ~63, last = size - 32;
    if (whole < last)
        STORE256(out + whole, LOAD256(in + whole) ^ key_of(counters_at(seed, whole / 4)));
    /* The last 32 bytes overlap those before. They may start inside a word, and so draw on two keys. */
    const int skipped = 8 * (int)(last % 4);
    const eight_words counters = counters_at(seed, last / 4);
    __m256i key = _mm256_srli_epi32(key_of(counters), skipped) |
                  _mm256_slli_epi32(key_of(counters + WHITENING_STEP), 32 - skipped);
    STORE256(out + last, LOAD256(in + last) ^ key);
}

AVX2 void whiten(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed)
{
    if (size < 32) {
        whiten_loop(out, in, size, seed);
        return;
    }
    whiten_tail(out, in, size, seed);
    eight_words counters = counters_at(seed, 0);
    for (int64_t at = 0; at + 64 <= size; at += 64)
        whiten_64(out + at, in + at, &counters);
}

/* Each fold waits for the one before, and the whitening fills those waits. */
AVX2 uint32_t whiten_and_crc32(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed, uint32_t state,
                               const uint8_t *checked)
{
    if (size < 64) {
        whiten(out, in, size, seed);
        return crc32(state, checked, size);
    }
    whiten_tail(out, in, size, seed);
    eight_words counters = counters_at(seed, 0);
    __m128i strands[4];
    whiten_64(out, in, &counters);
    start_strands(strands, state, checked);
    const int64_t whole = size & ~63;
    for (int64_t at = 64; at < whole; at += 64) {
        whiten_64(out + at, in + at, &counters);
        advance_strands(strands, checked + at);
    }
    return finish_crc(joined(strands), checked, whole, size);
}
