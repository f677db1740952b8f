#include "gf256.h"

#include "paths.h"

uint8_t gf_exp[510], gf_log[256], gf_nibble_products[256][32];

void gf_init(void)
{
    for (int i = 0, x = 1; i < 255; i++, x = x << 1 ^ (x & 128 ? 0x11D : 0)) {
        gf_exp[i] = gf_exp[i + 255] = (uint8_t)x;
        gf_log[x] = (uint8_t)i;
    }
    for (int factor = 0; factor < 256; factor++)
        for (int i = 0; i < 32; i++)
            gf_nibble_products[factor][i] = gf_multiply((uint8_t)factor, (uint8_t)(i < 16 ? i : i << 4));
}

void gf_combine(uint8_t *out, const uint8_t *factors, span data, int64_t width)
{
    memset(out, 0, (size_t)width);
    for (int64_t at = 0; at < data.size; at += width)
        path->gf_add_multiple(out, data.data + at, smaller(width, data.size - at), *factors++);
}
