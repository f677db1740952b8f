/* Bindings of the kernels behind sdsc_stream.codes. Each twin's docstring is the contract. */
#include "bindings.h"
#include "gf256.h"

static void free_plan(PyObject *capsule) { PyMem_Free(PyCapsule_GetPointer(capsule, PLAN_CAPSULE)); }

KERNEL(compile_plan)
{
    int64_t n;
    span indexes, spent, specs;
    parity_layout layout;
    if (!PARSE("ibbb", &n, &indexes, &spent, &specs) || !parse_layout(&layout, n, indexes))
        return NULL;
    int stages = (int)layout.count / 8 + 1;
    REQUIRE(layout.count % 8 == 0 && stages >= EXACT_STAGES + 3 && stages <= MAX_STAGES);
    REQUIRE(spent.size == indexes.size && specs.size == (stages + 1) * (int64_t)sizeof(stage_spec));
    uint16_t order[8 * MAX_STAGES];
    memcpy(order, spent.data, (size_t)spent.size);
    for (int i = 0; i < layout.count; i++)
        REQUIRE(order[i] < n);

    search_plan *plan = PyMem_Malloc(sizeof *plan);
    if (!plan)
        return PyErr_NoMemory();
    plan->layout = layout;
    plan->stages = stages;
    memcpy(plan->spent, order, (size_t)spent.size);
    plan_compile(plan, specs.data);
    PyObject *capsule = PyCapsule_New(plan, PLAN_CAPSULE, free_plan);
    if (!capsule)
        PyMem_Free(plan);
    return capsule;
}

KERNEL(binary_encode)
{
    const search_plan *plan;
    span message;
    uint8_t word[MAX_PACKED];
    if (!PARSE("pb", &plan, &message))
        return NULL;
    REQUIRE(message.size == (plan->layout.n - plan->layout.count + 7) / 8);
    int attempts = binary_encode(word, plan, message);
    return attempts ? Py_BuildValue("y#i", word, (Py_ssize_t)(plan->layout.n + 7) / 8, attempts) : no_codeword();
}

KERNEL(binary_message)
{
    int64_t n;
    span word, indexes;
    parity_layout layout;
    uint8_t message[MAX_PACKED];
    if (!PARSE("bib", &word, &n, &indexes) || !parse_layout(&layout, n, indexes))
        return NULL;
    REQUIRE(word.size == (n + 7) / 8);
    binary_message(message, &layout, word, 0, n - layout.count);
    return PyBytes_FromStringAndSize((const char *)message, (n - layout.count + 7) / 8);
}

KERNEL(binary_correct)
{
    span wire;
    int64_t start, end, n;
    uint8_t word[MAX_PACKED];
    if (!PARSE("biii", &wire, &start, &end, &n))
        return NULL;
    REQUIRE(n >= 2 && n <= MAX_SYMBOLS && start >= 0 && start <= end && end <= 8 * wire.size);
    REQUIRE(end - start >= n - 1 && end - start <= n + 1);
    received_word received;
    receive_word(&received, n, wire, start);
    if (!binary_correct(word, &received, end - start))
        Py_RETURN_NONE;
    return PyBytes_FromStringAndSize((const char *)word, (n + 7) / 8);
}

KERNEL(qary_label)
{
    span word;
    int64_t q;
    if (!PARSE("bi", &word, &q))
        return NULL;
    REQUIRE(word.size >= 1 && word.size <= MAX_SYMBOLS && q >= 2 && q <= 256);
    return int_tuple(qary_label(word, (int)q).sum, LABEL_SUMS);
}

KERNEL(qary_correct)
{
    span received;
    int64_t n, q;
    label wanted;
    if (!PARSE("biil", &received, &n, &q, &wanted))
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

KERNEL(gf_combine)
{
    span factors, data;
    int64_t width;
    uint8_t *out;
    if (!PARSE("bbi", &factors, &data, &width))
        return NULL;
    REQUIRE(width >= 1 && width <= INT32_MAX && factors.size >= (data.size + width - 1) / width);
    PyObject *result = new_bytes(width, &out);
    if (result)
        BULK(data.size, gf_combine(out, factors.data, data, width));
    return result;
}

PyMethodDef code_methods[] = {
    METHOD(compile_plan), METHOD(binary_encode), METHOD(binary_message), METHOD(binary_correct),
    METHOD(qary_label),   METHOD(qary_correct),  METHOD(gf_combine),     {NULL, NULL, 0, NULL},
};
