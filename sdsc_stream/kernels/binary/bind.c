/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"

static void free_plan(PyObject *capsule) { PyMem_Free(PyCapsule_GetPointer(capsule, PLAN_CAPSULE)); }

KERNEL(compile_plan)
{
    int64_t n;
    span indexes, spent, specs;
    parity_layout layout;
    PARSE("ibbb", &n, &indexes, &spent, &specs);
    if (!parse_layout(&layout, n, indexes))
        return NULL;
    int stages = (int)layout.count / 8 + 1;
    REQUIRE(layout.count % 8 == 0 && stages >= EXACT_STAGES + 3 && stages <= MAX_STAGES);
    REQUIRE(spent.size == indexes.size && specs.size == (stages + 1) * (int64_t)sizeof(stage_spec));
    for (int i = 0; i < layout.count; i++)
        REQUIRE(load_index(spent, i) < n);

    search_plan *plan = PyMem_Malloc(sizeof *plan);
    if (!plan)
        return PyErr_NoMemory();
    plan->layout = layout;
    plan->stages = stages;
    memcpy(plan->spent, spent.data, (size_t)spent.size);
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
    uint8_t word[MAX_PACKED], padded[MAX_PADDED];
    PARSE("pb", &plan, &message);
    REQUIRE(message.size == (plan->layout.n - plan->layout.count + 7) / 8);
    memcpy(padded + PIECE_MARGIN, message.data, (size_t)message.size);
    const moments residual = place_message(word, plan, padded + PIECE_MARGIN);
    const int attempts = steer(word, 0, plan, &residual, 1);
    return attempts ? Py_BuildValue("y#i", word, (Py_ssize_t)(plan->layout.n + 7) / 8, attempts) : no_codeword();
}

KERNEL(binary_message)
{
    int64_t n;
    span word, indexes;
    parity_layout layout;
    uint8_t message[MAX_PACKED];
    PARSE("bib", &word, &n, &indexes);
    if (!parse_layout(&layout, n, indexes))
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
    PARSE("biii", &wire, &start, &end, &n);
    REQUIRE(n >= 2 && n <= MAX_SYMBOLS && IS_RANGE(wire, start, end));
    REQUIRE(end - start >= n - 1 && end - start <= n + 1);
    received_word received;
    receive_word(&received, n, wire, start);
    if (!binary_correct(word, &received, end - start))
        Py_RETURN_NONE;
    return PyBytes_FromStringAndSize((const char *)word, (n + 7) / 8);
}

PyMethodDef binary_methods[] = {
    METHOD(compile_plan), METHOD(binary_encode), METHOD(binary_message), METHOD(binary_correct), {NULL, NULL, 0, NULL},
};
