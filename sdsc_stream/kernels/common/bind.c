/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"
#include "gf256.h"

KERNEL(crc32)
{
    span data;
    uint32_t state;
    PARSE("b", &data);
    BULK(data.size, state = path->crc32(UINT32_MAX, data.data, data.size));
    return PyLong_FromUnsignedLong(~state);
}

KERNEL(whiten)
{
    span data;
    int64_t seed;
    uint8_t *out;
    PARSE("bi", &data, &seed);
    PyObject *result = new_bytes(data.size, &out);
    if (result)
        BULK(data.size, path->whiten(out, data.data, data.size, (uint32_t)seed));
    return result;
}

KERNEL(gf_combine)
{
    span factors, data;
    int64_t width, count;
    uint8_t *out;
    PARSE("bbii", &factors, &data, &width, &count);
    REQUIRE(is_within(width, 1, INT32_MAX) && is_within(count, 1, GF_PERIOD));
    REQUIRE(factors.size / count >= (data.size + width - 1) / width);
    PyObject *result = new_bytes(count * width, &out);
    if (result)
        BULK(data.size, gf_combine(out, count, factors, data, width));
    return result;
}

PyMethodDef common_methods[] = {METHOD(crc32), METHOD(whiten), METHOD(gf_combine), {NULL, NULL, 0, NULL}};
