/* What GNU C offers beyond C11, each with a plain stand-in for other compilers, such as MSVC.
 *
 * Elsewhere an extension may appear only under `#ifdef GNU_C`. Defining SDSC_STANDARD_C makes gcc and clang take the
 * stand-ins too, so that they can be tested. */
#ifndef SDSC_COMPILER_H
#define SDSC_COMPILER_H

#include <stdint.h>

#if defined(__GNUC__) && !defined(SDSC_STANDARD_C)
#define GNU_C

#define ALWAYS_INLINE static inline __attribute__((always_inline))
/* Start loading the memory this far beyond a pointer. It need not exist: nothing is read, and nothing can fault. */
#define PREFETCH(pointer, ahead) __builtin_prefetch((const void *)((uintptr_t)(pointer) + (uintptr_t)(ahead)))
#define PRAGMA(words) _Pragma(#words)
#define UNROLL(times) PRAGMA(GCC unroll times)

/* 32-bit numbers that are shifted and masked together. */
typedef uint32_t lanes __attribute__((vector_size(16)));

#define IS_LITTLE_ENDIAN (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
#define swap_bytes32(x) __builtin_bswap32(x)
#define swap_bytes64(x) __builtin_bswap64(x)

/* To count zeros, x must not be zero. */
#define leading_zeros64(x) __builtin_clzll(x)
#define trailing_zeros64(x) __builtin_ctzll(x)

#else

#define ALWAYS_INLINE static inline
#define PREFETCH(pointer, ahead) ((void)(pointer), (void)(ahead))
#define UNROLL(times)

typedef uint32_t lanes;

#define IS_LITTLE_ENDIAN (*(const unsigned char *)&(const uint32_t){1} == 1)

static inline uint32_t swap_bytes32(uint32_t x) { return x << 24 | (x & 0xFF00) << 8 | (x >> 8 & 0xFF00) | x >> 24; }

static inline uint64_t swap_bytes64(uint64_t x)
{
    return (uint64_t)swap_bytes32((uint32_t)x) << 32 | swap_bytes32((uint32_t)(x >> 32));
}

static inline int leading_zeros64(uint64_t x)
{
    int zeros = 0;
    for (int step = 32; step; step /= 2)
        if (x << zeros >> (64 - step) == 0)
            zeros += step;
    return zeros;
}

static inline int trailing_zeros64(uint64_t x)
{
    uint64_t lowest_one = x & (~x + 1);
    return 63 - leading_zeros64(lowest_one);
}

#endif

#ifdef _MSC_VER
#pragma fp_contract(off) /* see setup.py */
#endif

#endif
