/* The whitening: word i, counted from 1, is masked with a hash of the seed plus i steps. Twin: whitening.py.
 * Each code path includes this file, and so gets a copy of the loop built for its own instruction set. */
#include "bits.h"

#define WHITENING_STEP 0x9E3779B9u
#define WHITENING_FACTOR 0x85EBCA6Bu

ALWAYS_INLINE uint32_t mixed(uint32_t x)
{
    x = (x ^ x >> 16) * WHITENING_FACTOR;
    return x ^ x >> 13;
}

ALWAYS_INLINE void whiten_loop(uint8_t *restrict out, const uint8_t *restrict in, int64_t size, uint32_t seed)
{
    int64_t words = size / 4;
    for (int64_t i = 0; i < words; i++) {
        uint32_t word;
        seed += WHITENING_STEP;
        memcpy(&word, in + 4 * i, 4);
        word ^= LITTLE32(mixed(seed));
        memcpy(out + 4 * i, &word, 4);
    }
    uint32_t key = mixed(seed + WHITENING_STEP);
    for (int64_t i = 4 * words; i < size; i++, key >>= 8)
        out[i] = in[i] ^ (uint8_t)key;
}
