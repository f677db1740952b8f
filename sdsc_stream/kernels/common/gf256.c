/* The tables of GF(256), and sums of rows. Twins: gf256.py and erasure.py. */
#include "gf256.h"

#include "../cpu/paths.h"

#define POLYNOMIAL 0x11D
#define BAND 8192 /* columns at a time, so that the rows stay in the cache from one sum to the next */

uint8_t gf_exp[2 * GF_PERIOD], gf_log[256], gf_products[256][256];

static int doubled(int x) { return x << 1 ^ (x & 0x80 ? POLYNOMIAL : 0); }

void gf_init(void)
{
    for (int i = 0, x = 1; i < GF_PERIOD; i++, x = doubled(x)) {
        gf_exp[i] = gf_exp[i + GF_PERIOD] = (uint8_t)x;
        gf_log[x] = (uint8_t)i;
    }
    for (int a = 1; a < 256; a++)
        for (int b = 1; b < 256; b++)
            gf_products[a][b] = gf_exp[gf_log[a] + gf_log[b]];
}

void gf_combine(uint8_t *out, int64_t count, span factors, span data, int64_t width)
{
    for (int64_t left = 0; left < width; left += BAND)
        for (int64_t number = 0; number < count; number++) {
            const int64_t band = smaller(BAND, width - left);
            const uint8_t *factor = factors.data + number * (factors.size / count);
            uint8_t *sum = memset(out + number * width + left, 0, (size_t)band);
            for (int64_t at = left; at < data.size; at += width)
                path->gf_add_multiple(sum, data.data + at, smaller(band, data.size - at), *factor++);
        }
}
