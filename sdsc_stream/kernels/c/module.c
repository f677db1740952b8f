/* The extension module sdsc_stream.kernels._native: set-up, the choice of code path, and conversions. */
#include "bindings.h"
#include "gf256.h"

int as_span(PyObject *object, void *result)
{
    char *data;
    Py_ssize_t size;
    if (PyBytes_AsStringAndSize(object, &data, &size) < 0)
        return 0;
    *(span *)result = (span){(const uint8_t *)data, size};
    return 1;
}

int as_plan(PyObject *object, void *result)
{
    return (*(const search_plan **)result = PyCapsule_GetPointer(object, PLAN_CAPSULE)) != NULL;
}

bool parse_layout(parity_layout *layout, long long n, span indexes)
{
    bool valid = n <= MAX_SYMBOLS && indexes.size >= 2 && indexes.size % 2 == 0 && indexes.size <= (int64_t)sizeof layout->index;
    if (valid) {
        layout->n = n;
        layout->count = indexes.size / 2;
        memcpy(layout->index, indexes.data, (size_t)indexes.size);
        for (int i = 1; i < layout->count; i++)
            valid &= layout->index[i] > layout->index[i - 1];
        valid &= layout->index[layout->count - 1] < n;
    }
    if (!valid)
        PyErr_SetString(PyExc_ValueError, "expected rising parity indexes within the word");
    return valid;
}

PyObject *new_bytes(int64_t size, uint8_t **data)
{
    PyObject *result = size <= PY_SSIZE_T_MAX ? PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size) : PyErr_NoMemory();
    *data = result ? (uint8_t *)PyBytes_AsString(result) : NULL;
    return result;
}

PyObject *label_to_tuple(label sums)
{
    PyObject *tuple = PyTuple_New(LABEL_SUMS);
    for (int j = 0; tuple && j < LABEL_SUMS; j++) {
        PyObject *sum = PyLong_FromLongLong(sums.sum[j]);
        if (!sum || PyTuple_SetItem(tuple, j, sum) < 0)
            Py_CLEAR(tuple);
    }
    return tuple;
}

PyObject *no_codeword(void) { return PyErr_Format(PyExc_ArithmeticError, "the search found no codeword"); }

KERNEL(select_path)
{
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name))
        return NULL;
    const code_path *wanted = !strcmp(name, "avx2") ? avx2_path() : !strcmp(name, "portable") ? &portable_path : NULL;
    if (wanted)
        path = wanted;
    return PyBool_FromLong(wanted != NULL);
}

static PyMethodDef methods[] = {METHOD(select_path), {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    bits_init();
    gf_init();
    portable_init();
    header_code_init();
    tags_init();
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddFunctions(module, code_methods) < 0 || PyModule_AddFunctions(module, frame_methods) < 0))
        Py_CLEAR(module);
    return module;
}
