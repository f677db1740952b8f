/* The AVX2 loops that copy, compare and translate the wire. */
#include "avx2.h"

/* The 32 bytes that start `shift` bits into `in`. */
AVX2 inline __m256i shifted_bytes(const uint8_t *in, int shift)
{
    const __m256i high = _mm256_set1_epi8((char)(0xFF << shift));
    return (_mm256_sllv_epi32(LOAD256(in), _mm256_set1_epi32(shift)) & high) |
           (_mm256_srlv_epi32(LOAD256(in + 1), _mm256_set1_epi32(8 - shift)) & ~high);
}

AVX2 void copy_shifted(uint8_t *out, const uint8_t *in, int shift, int64_t size)
{
    if (size < 32) {
        portable_path.copy_shifted(out, in, shift, size);
        return;
    }
    for (int64_t at = 0; at + 32 < size; at += 32) {
        PREFETCH(in + at, AHEAD);
        STORE256(out + at, shifted_bytes(in + at, shift));
    }
    STORE256(out + size - 32, shifted_bytes(in + size - 32, shift));
}

AVX2 int64_t common_bytes(const uint8_t *a, const uint8_t *b, int shift, int64_t size)
{
    int64_t at = 0;
    for (; at + 32 < size; at += 32) {
        const __m256i equal = _mm256_cmpeq_epi8(LOAD256(a + at), shifted_bytes(b + at, shift));
        const uint32_t unequal = ~(uint32_t)_mm256_movemask_epi8(equal);
        if (unequal)
            return at + trailing_zeros64(unequal);
    }
    return at;
}

/* A shuffle looks the low nibble up in one row of the table, and gives zero for an index of 128 or more. */
AVX2 inline __m256i looked_up(__m256i bytes, const uint8_t table[128])
{
    __m256i found = _mm256_setzero_si256();
    UNROLL(8)
    for (int row = 0; row < 128; row += 16) {
        const __m256i column = bytes ^ _mm256_set1_epi8((char)(128 + row)); /* 16 or more in every other row */
        found |= _mm256_shuffle_epi8(TWICE(table + row), _mm256_adds_epu8(column, _mm256_set1_epi8(128 - 16)));
    }
    return found;
}

AVX2 void look_up_high_bytes(uint8_t *out, const uint8_t *in, int64_t size, const uint8_t table[128])
{
    if (size < 32) {
        portable_path.look_up_high_bytes(out, in, size, table);
        return;
    }
    for (int64_t at = 0; at + 32 < size; at += 32)
        STORE256(out + at, looked_up(LOAD256(in + at), table));
    STORE256(out + size - 32, looked_up(LOAD256(in + size - 32), table));
}

AVX2 void move_pieces(uint8_t *out, const uint8_t *in, const piece_list *pieces)
{
    __m256i block = _mm256_setzero_si256();
    for (const piece *p = pieces->piece, *end = p + pieces->count; p < end; p++) {
        const __m256i these = _mm256_sllv_epi32(LOAD256(in + p->from), _mm256_set1_epi32((int)p->up));
        const __m256i next = _mm256_srlv_epi32(LOAD256(in + p->from + 1), _mm256_set1_epi32((int)p->down));
        block &= _mm256_set1_epi32((int)p->earlier);
        block |= (these & LOAD256(p->of_these)) | (next & LOAD256(p->of_next));
        STORE256(out + p->to, block);
    }
}
