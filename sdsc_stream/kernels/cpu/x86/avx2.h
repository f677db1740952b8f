/* What the files of the AVX2 code path share. */
#ifndef SDSC_AVX2_H
#define SDSC_AVX2_H

#include "../paths.h"

#include <immintrin.h>

#define AVX2 static __attribute__((target("avx2,pclmul")))
#define LOAD128(p) _mm_loadu_si128((const __m128i *)(p))
#define LOAD256(p) _mm256_loadu_si256((const __m256i *)(p))
#define STORE256(p, x) _mm256_storeu_si256((__m256i *)(p), x)
#define TWICE(p) _mm256_broadcastsi128_si256(LOAD128(p))

/* Prefetch this many bytes ahead, into the next frames. The hardware prefetcher stops at each page boundary. */
#define AHEAD 2048

#endif
