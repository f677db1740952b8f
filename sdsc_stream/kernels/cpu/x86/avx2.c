/* The code path for x86-64 with AVX2 and carry-less multiplication. Short tails go to the portable one.
 * Its loops are in the files that are included below, and nothing else includes those. */
#include "../paths.h"

#if defined(GNU_C) && defined(__x86_64__)
#include "avx2_checks.h"
#include "avx2_copies.h"
#include "avx2_steering.h"
#include "avx2_sums.h"
#include "avx2_sweep.h"

const code_path *avx2_path(void)
{
    static const code_path avx2 = {
        .crc32 = crc32,
        .crc32_multiply = crc32_multiply,
        .whiten = whiten,
        .whiten_and_crc32 = whiten_and_crc32,
        .power_sums = power_sums,
        .sweep_on = sweep_on,
        .bit_moments = bit_moments,
        .ascents = ascents,
        .gf_add_multiple = gf_add_multiple,
        .copy_shifted = copy_shifted,
        .common_bytes = common_bytes,
        .look_up_high_bytes = look_up_high_bytes,
        .move_pieces = move_pieces,
        .on_grid = on_grid,
        .nearest = nearest,
        .within = within,
        .take_nearest = take_nearest,
    };
    fill_nibble_tables();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("pclmul") ? &avx2 : NULL;
}

#else
const code_path *avx2_path(void) { return NULL; }
#endif
