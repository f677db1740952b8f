/* What the Python bindings share. Every input is `bytes`, which cannot change while the GIL is
 * released, and every length is checked before a kernel sees it. */
#ifndef SDSC_BINDINGS_H
#define SDSC_BINDINGS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "frames/frames.h"

#define PLAN_CAPSULE "sdsc_stream.search_plan"
#define NONE INT64_MIN
#define KERNEL(name) static PyObject *py_##name(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t nargs)
#define METHOD(name)                                                       \
    {                                                                      \
#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL, NULL \
    }
/* Convert a kernel's arguments, or return from it with an exception. `parse_arguments` explains the types. */
#define PARSE(types, ...)                                                  \
    do {                                                                   \
        if (!parse_arguments(args, nargs, types, (void *[]){__VA_ARGS__})) \
            return NULL;                                                   \
    } while (0)

#define IS_RANGE(wire, start, stop) ((start) >= 0 && (start) <= (stop) && (stop) <= 8 * (wire).size)
#define REQUIRE(condition)                                                    \
    do {                                                                      \
        if (!(condition))                                                     \
            return PyErr_Format(PyExc_ValueError, "expected %s", #condition); \
    } while (0)

/* Run a statement without the GIL, unless the job is so small that releasing it would cost more. */
#define BULK(size, statement)                                                \
    do {                                                                     \
        PyThreadState *thread = (size) >= 8192 ? PyEval_SaveThread() : NULL; \
        statement;                                                           \
        if (thread)                                                          \
            PyEval_RestoreThread(thread);                                    \
    } while (0)

static inline bool is_within(int64_t x, int64_t least, int64_t most) { return x >= least && x <= most; }

/* Like PyArg_ParseTuple, at a fraction of its cost. The letters are b for bytes (into a span), i for an int (int64_t),
 * n for an int or None (which gives NONE), p for a plan (const search_plan *), and o for any object (PyObject *). */
bool parse_arguments(PyObject *const *args, Py_ssize_t nargs, const char *types, void *const *results);
/* The same for the first items of a tuple. */
bool parse_tuple(PyObject *tuple, const char *types, void *const *results);
/* Sets an exception and returns false unless `indexes` holds rising 16-bit values below n. */
bool parse_layout(parity_layout *layout, int64_t n, span indexes);

PyObject *new_bytes(int64_t size, uint8_t **data);
PyObject *int_tuple(const int64_t *values, int count);
/* Append an item that the caller owns. On failure, drop the list and return NULL. */
PyObject *appended(PyObject *list, PyObject *item);
PyObject *no_codeword(void);
/* The run of intact frames at `start`, as the unpacking kernels return it, or None. */
PyObject *unpack_run(frame_reader reader, int64_t start, bool only_one);

extern PyMethodDef common_methods[], binary_methods[], qary_methods[], frame_methods[], scanning_methods[],
    column_methods[], block_methods[];

#endif
