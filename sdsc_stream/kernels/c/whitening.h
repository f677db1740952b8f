/* The whitening loop, which the compiler vectorises by itself. Each code path includes this file, and
 * so gets a copy built for its own instruction set. Twin: twins/whitening.py. */
#include "bits.h"

ALWAYS_INLINE uint32_t mixed(uint32_t x)
{
    x = (x ^ x >> 16) * 0x85EBCA6Bu;
    return x ^ x >> 13;
}

ALWAYS_INLINE void whiten_loop(uint8_t *restrict out, const uint8_t *restrict in, int64_t size, uint32_t seed)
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
