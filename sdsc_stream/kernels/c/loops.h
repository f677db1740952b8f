/* Loops that the compiler vectorises by itself. Each code path includes this file, and so gets
 * a copy built for its own instruction set. */
#include "bits.h"

#define INLINE static inline __attribute__((always_inline))

INLINE uint32_t mixed(uint32_t x)
{
    x = (x ^ x >> 16) * 0x85EBCA6Bu;
    return x ^ x >> 13;
}

INLINE void whiten_loop(uint8_t *restrict out, const uint8_t *restrict in, int64_t size, uint32_t seed)
{
    const uint32_t step = 0x9E3779B9u;
    int64_t words = size / 4;
    for (int64_t i = 0; i < words; i++) {
        uint32_t word;
        seed += step;
        memcpy(&word, in + 4 * i, 4);
        word ^= LITTLE32(mixed(seed));
        memcpy(out + 4 * i, &word, 4);
    }
    uint32_t key = mixed(seed + step);
    for (int64_t i = 4 * words; i < size; i++, key >>= 8)
        out[i] = in[i] ^ (uint8_t)key;
}

/* Blocks of 256 bytes, weighted from their middle: the weights fit 16 bits, and the largest
 * sum, 255 times the squares of -128..127, fits 32. */
extern int16_t block_weights[3][256];

INLINE void power_sums_loop(const uint8_t *x, int64_t size, int64_t sums[3])
{
    sums[0] = sums[1] = sums[2] = 0;
    for (int64_t at = 0; at < size; at += 256) {
        int count = (int)smaller(256, size - at);
        int32_t s0 = 0, s1 = 0, s2 = 0;
        for (int i = 0; i < count; i++) {
            int16_t value = x[at + i];
            s0 += value * block_weights[0][i];
            s1 += value * block_weights[1][i];
            s2 += value * block_weights[2][i];
        }
        int64_t middle = at + 129;
        sums[0] += s0;
        sums[1] += s1 + middle * s0;
        sums[2] += s2 + 2 * middle * s1 + middle * middle * s0;
    }
}
