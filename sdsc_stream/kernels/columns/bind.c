/* The Python binding of `correct_columns`. Its twin's docstring is the contract. */
#include "../bindings.h"
#include "column_grid.h"

/* Within these limits, drifts and positions on the wire stay far from overflow. */
#define MAX_DRIFT (1 << 24)
#define MAX_START (INT64_C(1) << 40)

static bool overlap(const segment *a, const segment *b)
{
    return a->row == b->row && a->column < b->column + b->count && b->column < a->column + a->count;
}

/* Whether a segment lies in the grid, has its numbers in range, and overlaps none of those before it. */
static bool is_valid(const grid *g, const segment *s, int64_t rows)
{
    bool is_in_grid = is_within(s->row, 0, rows - 1) && is_within(s->column, 0, g->width) &&
                      is_within(s->count, 1, g->width - s->column) && is_within(s->hole_end, 0, g->width);
    bool is_in_range = is_within(s->skip, 0, MAX_SYMBOLS) && is_within(s->start, -MAX_START, MAX_START) &&
                       is_within(s->seed, -1, UINT32_MAX) && is_within(s->end_drift, -MAX_DRIFT, MAX_DRIFT);
    if (!is_in_grid || !is_in_range)
        return false;
    for (const segment *other = g->segments; other < s; other++)
        if (overlap(s, other))
            return false;
    int64_t bits = 8 * (s->skip + s->count);
    return !s->places.size || s->places.size >= bits * (int64_t)sizeof(uint16_t);
}

/* Whether no locator or multiplier is zero, and no two rows have one locator. */
static bool is_code(span code)
{
    bool is_taken[256] = {false};
    for (int64_t i = 0; i < code.size; i += 2) {
        if (is_taken[code.data[i]] || !code.data[i] || !code.data[i + 1])
            return false;
        is_taken[code.data[i]] = true;
    }
    return true;
}

/* Parse the segments, correct them, and list the bytes and the edit counts of each. `segments` is the caller's own copy
 * of the list, so the bytes in it outlive the correction. */
static PyObject *correct_segments(grid *g, PyObject *segments, span known, span code, int64_t budget)
{
    REQUIRE(g->segment_count <= MAX_SEGMENTS);
    int64_t size = 0;
    for (int i = 0; i < g->segment_count; size += g->segments[i++].count) {
        segment *s = &g->segments[i];
        void *fields[] = {&s->row,  &s->column,    &s->count,    &s->start, &s->skip,
                          &s->seed, &s->end_drift, &s->hole_end, &s->places};
        if (!parse_tuple(PyTuple_GetItem(segments, i), "iiiiiiiib", fields))
            return NULL;
        REQUIRE(is_valid(g, s, code.size / 2));
    }
    uint8_t *plain = PyMem_Calloc((size_t)size, 1);
    bool is_done = plain != NULL;
    for (int64_t i = 0, at = 0; is_done && i < g->segment_count; at += g->segments[i++].count)
        g->segments[i].plain = plain + at;
    if (is_done)
        BULK(known.size, is_done = correct_columns(g, known, code.data, budget));
    PyObject *list = is_done ? PyList_New(0) : PyErr_NoMemory();
    for (int i = 0; list && i < g->segment_count; i++) {
        const segment *s = &g->segments[i];
        PyObject *tally = int_tuple((int64_t[]){s->drift, s->insertions, s->deletions, s->substitutions}, 4);
        list = appended(list, Py_BuildValue("y#N", s->plain, (Py_ssize_t)s->count, tally));
    }
    PyMem_Free(plain);
    return list;
}

KERNEL(correct_columns)
{
    span wire, known, code;
    int64_t checks, width, budget;
    PyObject *list;
    PARSE("bbbiioi", &wire, &known, &code, &checks, &width, &list, &budget);
    REQUIRE(is_within(checks, 1, MAX_CHECKS) && is_within(width, 1, MAX_SYMBOLS) && is_within(budget, 0, INT32_MAX));
    REQUIRE(code.size % 2 == 0 && code.size <= 2 * MAX_GROUP_ROWS && known.size == code.size / 2 * width);
    REQUIRE(is_code(code) && PyList_Check(list));
    PyObject *segments = PyList_AsTuple(list); /* the list may change under us, so only this copy is trusted */
    if (!segments)
        return NULL;
    int count = (int)PyTuple_Size(segments);
    grid g = {wire, (int)checks, count, width, NULL, PyMem_Calloc((size_t)count, sizeof(segment))};
    PyObject *result = g.segments ? correct_segments(&g, segments, known, code, budget) : PyErr_NoMemory();
    PyMem_Free(g.segments);
    Py_DECREF(segments);
    return result;
}

PyMethodDef column_methods[] = {METHOD(correct_columns), {NULL, NULL, 0, NULL}};
