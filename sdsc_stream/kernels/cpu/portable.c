/* The code path for any processor. On ARMv8 it uses the CRC instructions where they exist. */
#include "../common/gf256.h"
#include "../common/whitening.h"
#include "paths.h"

static uint32_t crc_table[8][256]; /* [k][b]: the register after byte b and k zero bytes */

static uint32_t crc32_by_table(uint32_t state, const uint8_t *data, int64_t size)
{
    for (; size >= 8; data += 8, size -= 8) {
        uint32_t next = 0;
        for (int i = 0; i < 8; i++)
            next ^= crc_table[7 - i][(uint8_t)(data[i] ^ (i < 4 ? state >> 8 * i : 0))];
        state = next;
    }
    for (; size > 0; data++, size--)
        state = state >> 8 ^ crc_table[0][(uint8_t)(state ^ *data)];
    return state;
}

static uint32_t crc32_multiply(uint32_t a, uint32_t b)
{
    uint64_t product = 0; /* reflected, so its low half has the powers from 32 on */
    for (int i = 0; i < 32; i++)
        product ^= (uint64_t)(a & (0u - (b >> i & 1))) << (i + 1);
    uint32_t reduced = (uint32_t)(product >> 32);
    for (int i = 0; i < 4; i++)
        reduced ^= crc_table[3 - i][(uint8_t)(product >> 8 * i)];
    return reduced;
}

#if defined(GNU_C) && defined(__AARCH64EL__) && defined(__linux__)
#include <sys/auxv.h>
#define ARM_CRC

static uint32_t crc32_by_arm(uint32_t state, const uint8_t *data, int64_t size)
{
    for (; size >= 8; data += 8, size -= 8) {
        uint64_t word;
        memcpy(&word, data, 8);
        __asm__(".arch_extension crc\ncrc32x %w0, %w0, %x1" : "+r"(state) : "r"(word));
    }
    return crc32_by_table(state, data, size);
}
#endif

static void whiten(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed) { whiten_loop(out, in, size, seed); }

static uint32_t whiten_and_crc32(uint8_t *out, const uint8_t *in, int64_t size, uint32_t seed, uint32_t state,
                                 const uint8_t *checked)
{
    whiten(out, in, size, seed);
    return portable_path.crc32(state, checked, size);
}

static void power_sums(const uint8_t *x, int64_t size, int64_t sums[3])
{
    int64_t plain = 0, linear = 0, triangular = 0; /* running sums from the end weight by 1, j and j (j + 1) / 2 */
    while (size--) {
        plain += x[size];
        linear += plain;
        triangular += linear;
    }
    sums[0] = plain, sums[1] = linear, sums[2] = 2 * triangular - linear;
}

static void ascents(uint8_t *out, const uint8_t *x, int64_t size)
{
    for (int64_t at = 0; at < size; at += 8) {
        unsigned byte = 0;
        for (int64_t i = at; i < at + 8; i++)
            byte = byte << 1 | (i < size && x[i] > x[i - 1]);
        *out++ = (uint8_t)byte;
    }
}

static void gf_add_multiple(uint8_t *out, const uint8_t *in, int64_t size, uint8_t factor)
{
    for (int64_t i = 0; i < size; i++)
        out[i] ^= gf_multiply(factor, in[i]);
}

static inline lanes load_lanes(const uint8_t *bytes)
{
    lanes x;
    memcpy(&x, bytes, sizeof x);
    return x;
}

/* The bytes that start `shift` bits into `in`. */
static inline lanes shifted_bytes(const uint8_t *in, int shift)
{
    const uint32_t high = 0x01010101u * (0xFF << shift & 0xFF);
    return (load_lanes(in) << shift & high) | (load_lanes(in + 1) >> (8 - shift) & ~high);
}

static void copy_shifted(uint8_t *out, const uint8_t *in, int shift, int64_t size)
{
    for (int64_t at = 0; at < size; at += (int64_t)sizeof(lanes)) {
        const lanes bytes = shifted_bytes(in + at, shift);
        memcpy(out + at, &bytes, sizeof(lanes));
    }
}

static int64_t common_bytes(const uint8_t *a, const uint8_t *b, int shift, int64_t size)
{
    int64_t at = 0;
    for (; at + (int64_t)sizeof(lanes) < size; at += (int64_t)sizeof(lanes)) {
        const lanes bytes = shifted_bytes(b + at, shift);
        if (memcmp(&bytes, a + at, sizeof(lanes)) != 0)
            break;
    }
    return at;
}

static void look_up_high_bytes(uint8_t *out, const uint8_t *in, int64_t size, const uint8_t table[128])
{
    for (int64_t i = 0; i < size; i++)
        out[i] = (uint8_t)(table[in[i] & 127] * (in[i] >> 7));
}

static void move_pieces(uint8_t *out, const uint8_t *in, const piece_list *pieces)
{
    lanes block[PIECE_SIZE / sizeof(lanes)] = {0};
    for (const piece *p = pieces->piece; p < pieces->piece + pieces->count; p++) {
        for (size_t k = 0, at = 0; at < PIECE_SIZE; k++, at += sizeof(lanes)) {
            const lanes these = load_lanes(in + p->from + at) << p->up & load_lanes(p->of_these + at);
            const lanes next = load_lanes(in + p->from + at + 1) >> p->down & load_lanes(p->of_next + at);
            block[k] = (block[k] & p->earlier) | these | next;
        }
        memcpy(out + p->to, block, PIECE_SIZE);
    }
}

static grid_point on_grid(const stage *s, const moments *residual)
{
    double y[4];
    grid_point target;
    project(y, s, residual);
    for (int j = 0; j < 4; j++)
        target.at[j] = (int16_t)clamped(y[j], COORDINATE_LIMIT);
    return target;
}

static inline int32_t distance(const points *cloud, uint32_t p, grid_point target)
{
    int32_t total = 0;
    for (int j = 0; j < 4; j++) {
        int16_t d = (int16_t)(target.at[j] - cloud->pair[j / 2][p][j % 2]);
        total += d * d;
    }
    return total;
}

static uint32_t nearest(const points *cloud, grid_point target, uint32_t floor)
{
    uint32_t best = UINT32_MAX; /* less the floor, so that ranks below it wrap out of the way */
    for (uint32_t p = 0; p < 256; p++) {
        uint32_t rank = ((uint32_t)distance(cloud, p, target) << 8 | p) - floor;
        best = rank < best ? rank : best;
    }
    return best + floor;
}

static void within(uint64_t found[4], const points *cloud, grid_point target, int32_t limit)
{
    memset(found, 0, 4 * sizeof *found);
    for (uint32_t p = 0; p < 256; p++)
        found[p / 64] |= (uint64_t)(distance(cloud, p, target) < limit) << p % 64;
}

static void take_nearest(uint8_t *patterns, const stage *s, moments *residuals, int count)
{
    for (int w = 0; w < count; w++) {
        patterns[w] = (uint8_t)nearest(&s->cloud, on_grid(s, &residuals[w]), 0);
        residuals[w] = plus(residuals[w], -1, move_of(s, patterns[w]));
    }
}

code_path portable_path = {
    .crc32 = crc32_by_table,
    .crc32_multiply = crc32_multiply,
    .whiten = whiten,
    .whiten_and_crc32 = whiten_and_crc32,
    .power_sums = power_sums,
    .sweep_on = sweep_on_by_one,
    .bit_moments = bit_moments_by_table,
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
const code_path *path = &portable_path;

void portable_init(void)
{
    for (int i = 0; i < 256; i++) {
        uint32_t state = (uint32_t)i;
        for (int bit = 0; bit < 64; bit++) {
            state = state >> 1 ^ (state & 1 ? 0xEDB88320u : 0);
            crc_table[bit / 8][i] = state;
        }
    }
#ifdef ARM_CRC
    if (getauxval(AT_HWCAP) & HWCAP_CRC32)
        portable_path.crc32 = crc32_by_arm;
#endif
}
