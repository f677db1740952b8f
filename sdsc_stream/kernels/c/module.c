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
    layout->n = n;
    layout->count = indexes.size / 2;
    bool valid = n <= MAX_SYMBOLS && layout->count >= 1 && layout->count <= 8 * MAX_STAGES;
    struct stretch *last = layout->stretch;
    int32_t next = 0; /* the first bit that is in no stretch or gap yet */
    *last = (struct stretch){0, 0, 0};
    for (int64_t i = 0; valid && i <= layout->count; i++) {
        uint16_t index = 0;
        bool is_parity = i < layout->count;
        if (is_parity)
            memcpy(&index, indexes.data + 2 * i, 2);
        int32_t until = is_parity ? index : (int32_t)n;
        valid = until >= next && until + is_parity <= n;
        if (until > next) {
            last += i > 0;
            *last = (struct stretch){next, until - next, 0};
        }
        last->gap += is_parity;
        next = until + 1;
    }
    layout->stretches = last + 1 - layout->stretch;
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
