/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"

KERNEL(qary_label)
{
    span word;
    int64_t q;
    PARSE("bi", &word, &q);
    REQUIRE(word.size >= 1 && word.size <= MAX_SYMBOLS && q >= 2 && q <= 256);
    return int_tuple(qary_label(word, (int)q).sum, LABEL_SUMS);
}

KERNEL(qary_correct)
{
    span received;
    int64_t n, q;
    PyObject *sums;
    PARSE("biio", &received, &n, &q, &sums);
    label wanted;
    int64_t *sum = wanted.sum;
    if (!parse_tuple(sums, "iiiiiii", (void *[]){sum, sum + 1, sum + 2, sum + 3, sum + 4, sum + 5, sum + 6}))
        return NULL;
    REQUIRE(n >= 1 && n <= MAX_SYMBOLS && q >= 2 && q <= 256 && received.size >= n - 1 && received.size <= n + 1);
    for (int j = 0; j < LABEL_SUMS; j++)
        REQUIRE(wanted.sum[j] >= 0 && wanted.sum[j] < INT64_C(1) << 50);
    uint8_t word[MAX_SYMBOLS];
    bool found;
    BULK(n, found = qary_correct(word, n, q, received, &wanted));
    if (!found)
        Py_RETURN_NONE;
    return PyBytes_FromStringAndSize((const char *)word, n);
}

PyMethodDef qary_methods[] = {METHOD(qary_label), METHOD(qary_correct), {NULL, NULL, 0, NULL}};
