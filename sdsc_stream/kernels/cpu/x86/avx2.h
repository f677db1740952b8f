/* What the files of the AVX2 code path share. It is built only if HAS_AVX2_PATH is defined. */
#ifndef SDSC_AVX2_H
#define SDSC_AVX2_H

#include "../paths.h"

#if defined(GNU_C) && defined(__x86_64__)
#define HAS_AVX2_PATH
#include <immintrin.h>

#define AVX2_SHARED __attribute__((target("avx2,pclmul")))
#define AVX2 static AVX2_SHARED
#define LOAD128(p) _mm_loadu_si128((const __m128i *)(p))
#define LOAD256(p) _mm256_loadu_si256((const __m256i *)(p))
#define STORE256(p, x) _mm256_storeu_si256((__m256i *)(p), x)
#define TWICE(p) _mm256_broadcastsi128_si256(LOAD128(p))

/* Prefetch this many bytes ahead, into the next frames. The hardware prefetcher stops at each page boundary. */
#define AHEAD 2048

/* Each puts its file's loops into the path. */
void avx2_add_checks(code_path *avx2);
void avx2_add_copies(code_path *avx2);
void avx2_add_steering(code_path *avx2);
void avx2_add_sweep(code_path *avx2);

#endif
#endif
