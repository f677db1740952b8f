/* Bindings of the kernels behind sdsc_stream.codes. Each twin's docstring is the contract. */
#include "bindings.h"
#include "gf256.h"

static void free_plan(PyObject *capsule) { PyMem_Free(PyCapsule_GetPointer(capsule, PLAN_CAPSULE)); }

KERNEL(compile_plan)
{
    long long n;
    span indexes, spent, specs;
    parity_layout layout;
    if (!PyArg_ParseTuple(args, "LO&O&O&", &n, as_span, &indexes, as_span, &spent, as_span, &specs) ||
        !parse_layout(&layout, n, indexes))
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
    if (!PyArg_ParseTuple(args, "O&O&", as_plan, &plan, as_span, &message))
        return NULL;
    REQUIRE(message.size == (plan->layout.n - plan->layout.count + 7) / 8);
    int attempts = binary_encode(word, plan, message);
    return attempts ? Py_BuildValue("y#i", word, (Py_ssize_t)(plan->layout.n + 7) / 8, attempts) : no_codeword();
}

KERNEL(binary_message)
{
    long long n;
    span word, indexes;
    parity_layout layout;
    uint8_t message[MAX_PACKED];
    if (!PyArg_ParseTuple(args, "O&LO&", as_span, &word, &n, as_span, &indexes) || !parse_layout(&layout, n, indexes))
        return NULL;
    REQUIRE(word.size == (n + 7) / 8);
    binary_message(message, &layout, word, 0, n - layout.count);
    return PyBytes_FromStringAndSize((const char *)message, (n - layout.count + 7) / 8);
}

KERNEL(binary_correct)
{
    span wire;
    long long start, end, n;
    uint8_t word[MAX_PACKED];
    if (!PyArg_ParseTuple(args, "O&LLL", as_span, &wire, &start, &end, &n))
        return NULL;
    REQUIRE(n >= 2 && n <= MAX_SYMBOLS && start >= 0 && start <= end && end <= 8 * wire.size);
    REQUIRE(end - start >= n - 1 && end - start <= n + 1);
    if (!binary_correct(word, n, wire, start, end - start))
        Py_RETURN_NONE;
    return PyBytes_FromStringAndSize((const char *)word, (n + 7) / 8);
}

KERNEL(qary_label)
{
    span word;
    int q;
    if (!PyArg_ParseTuple(args, "O&i", as_span, &word, &q))
        return NULL;
    REQUIRE(word.size >= 1 && word.size <= MAX_SYMBOLS && q >= 2 && q <= 256);
    return label_to_tuple(qary_label(word, q));
}

KERNEL(qary_correct)
{
    span received;
    long long n, s[LABEL_SUMS];
    int q;
    if (!PyArg_ParseTuple(args, "O&Li(LLLLLLL)", as_span, &received, &n, &q, s, s + 1, s + 2, s + 3, s + 4, s + 5, s + 6))
        return NULL;
    REQUIRE(n >= 1 && n <= MAX_SYMBOLS && q >= 2 && q <= 256 && received.size >= n - 1 && received.size <= n + 1);
    label wanted;
    for (int j = 0; j < LABEL_SUMS; j++) {
        REQUIRE(s[j] >= 0 && s[j] < INT64_C(1) << 50);
        wanted.sum[j] = s[j];
    }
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
    long long width;
    uint8_t *out;
    if (!PyArg_ParseTuple(args, "O&O&L", as_span, &factors, as_span, &data, &width))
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
