/* What the Python bindings share. Every input is `bytes`, which cannot change while the GIL is
 * released, and every length is checked before a kernel sees it. */
#ifndef SDSC_BINDINGS_H
#define SDSC_BINDINGS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "frames.h"

#define PLAN_CAPSULE "sdsc_stream.search_plan"
#define KERNEL(name) static PyObject *py_##name(PyObject *Py_UNUSED(module), PyObject *args)
#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}

#define REQUIRE(condition)                                                     \
    do {                                                                       \
        if (!(condition))                                                      \
            return PyErr_Format(PyExc_ValueError, "expected %s", #condition);  \
    } while (0)

/* Giving up the GIL costs more than a small job does. */
#define BULK(size, statement)                                                  \
    do {                                                                       \
        PyThreadState *thread = (size) >= 8192 ? PyEval_SaveThread() : NULL;   \
        statement;                                                             \
        if (thread)                                                            \
            PyEval_RestoreThread(thread);                                      \
    } while (0)

/* Converters for "O&". */
int as_span(PyObject *object, void *result);
int as_plan(PyObject *object, void *result);
/* Sets an exception and returns false unless `indexes` holds rising 16-bit values below n. */
bool parse_layout(parity_layout *layout, long long n, span indexes);

PyObject *new_bytes(int64_t size, uint8_t **data);
PyObject *label_to_tuple(label sums);
PyObject *no_codeword(void);

extern PyMethodDef code_methods[], frame_methods[];

#endif
