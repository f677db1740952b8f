/* The extension module sdsc_stream.kernels._native: set-up, the choice of code path, and conversions. */
#include "bindings.h"
#include "blocks/blocks.h"
#include "common/gf256.h"
#include "frames/compact.h"
#include "reed_solomon/words.h"
#include "scanning/tags.h"

#if defined(GNU_C) && defined(__linux__)
#include <sys/mman.h>
#endif

static bool as_int(PyObject *object, int64_t *result)
{
    *result = PyLong_AsLongLong(object);
    return *result != -1 || !PyErr_Occurred();
}

static bool as_span(PyObject *object, span *result)
{
    char *data = NULL;
    Py_ssize_t size = 0;
    bool is_bytes = PyBytes_AsStringAndSize(object, &data, &size) == 0;
    *result = (span){(const uint8_t *)data, size};
    return is_bytes;
}

static bool convert(PyObject *object, char type, void *result)
{
    if (type == 'b')
        return as_span(object, result);
    if (type == 'p')
        return (*(const search_plan **)result = PyCapsule_GetPointer(object, PLAN_CAPSULE)) != NULL;
    if (type == 'o')
        *(PyObject **)result = object;
    else if (type == 'n' && object == Py_None)
        *(int64_t *)result = NONE;
    else
        return as_int(object, result);
    return true;
}

bool parse_arguments(PyObject *const *args, Py_ssize_t nargs, const char *types, void *const *results)
{
    bool valid = nargs == (Py_ssize_t)strlen(types);
    if (!valid)
        PyErr_Format(PyExc_TypeError, "expected %zu arguments", strlen(types));
    for (Py_ssize_t i = 0; valid && i < nargs; i++)
        valid = convert(args[i], types[i], results[i]);
    return valid;
}

bool parse_tuple(PyObject *tuple, const char *types, void *const *results)
{
    for (Py_ssize_t i = 0; types[i]; i++) {
        PyObject *item = PyTuple_GetItem(tuple, i);
        if (!item || !convert(item, types[i], results[i]))
            return false;
    }
    return true;
}

bool parse_layout(parity_layout *layout, int64_t n, span indexes)
{
    layout->n = n, layout->count = indexes.size / 2, layout->stretches = 0;
    bool valid = is_within(n, 1, MAX_SYMBOLS) && is_within(layout->count, 1, MAX_PARITY_BITS);
    for (int64_t i = 0, start = 0; valid && i <= layout->count; i++) {
        const int64_t end = i < layout->count ? load_index(indexes, i) : n; /* the next parity bit, or the word's end */
        valid = end >= start;
        if (end > start)
            layout->stretch[layout->stretches++] = (struct stretch){(int32_t)start, (int32_t)(end - start)};
        start = end + 1;
    }
    if (!valid)
        PyErr_SetString(PyExc_ValueError, "expected rising parity indexes within the word");
    return valid;
}

PyObject *new_bytes(int64_t size, uint8_t **data)
{
    PyObject *result = size <= PY_SSIZE_T_MAX ? PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size) : PyErr_NoMemory();
    *data = result ? (uint8_t *)PyBytes_AsString(result) : NULL;
#ifdef MADV_HUGEPAGE
    /* Large results often get fresh memory, and faulting that in page by page takes longer than encoding. */
    const uintptr_t huge = 2 << 20;
    if (result && size >= 2 * (int64_t)huge)
        madvise(*data + (-(uintptr_t)*data & (huge - 1)), (size_t)size - huge, MADV_HUGEPAGE);
#endif
    return result;
}

PyObject *int_tuple(const int64_t *values, int count)
{
    PyObject *tuple = PyTuple_New(count);
    for (int j = 0; tuple && j < count; j++) {
        PyObject *value = PyLong_FromLongLong(values[j]);
        if (!value || PyTuple_SetItem(tuple, j, value) < 0)
            Py_CLEAR(tuple);
    }
    return tuple;
}

PyObject *appended(PyObject *list, PyObject *item)
{
    if (!item || PyList_Append(list, item) < 0)
        Py_CLEAR(list);
    Py_XDECREF(item);
    return list;
}

PyObject *no_codeword(void) { return PyErr_Format(PyExc_ArithmeticError, "the search found no codeword"); }

KERNEL(select_path)
{
    int64_t avx2;
    PARSE("i", &avx2);
    const code_path *wanted = avx2 ? avx2_path() : &portable_path;
    if (wanted)
        path = wanted;
    return PyBool_FromLong(wanted != NULL);
}

KERNEL(join)
{
    REQUIRE(nargs == 1 && PyList_Check(args[0]));
    Py_ssize_t count = PyList_Size(args[0]);
    span part;
    int64_t size = 0, largest = 0;
    PyObject *result = NULL;
    for (Py_ssize_t i = 0; i < count; i++, size += part.size) {
        if (!as_span(PyList_GetItem(args[0], i), &part))
            return NULL;
        if (part.size > largest)
            largest = part.size, result = PyList_GetItem(args[0], i);
    }
    if (result && largest == size)
        return Py_NewRef(result);
    uint8_t *out;
    result = new_bytes(size, &out);
    for (Py_ssize_t i = 0; result && i < count; i++, out += part.size) {
        as_span(PyList_GetItem(args[0], i), &part);
        memcpy(out, part.data, (size_t)part.size);
    }
    return result;
}

static PyMethodDef methods[] = {METHOD(select_path), METHOD(join), {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    bits_init();
    gf_init();
    portable_init();
    words_init();
    header_code_init();
    tags_init();
    compact_init();
    rolling_init();
    PyObject *module = PyModule_Create(&definition);
    PyMethodDef *subjects[] = {common_methods,   binary_methods, qary_methods, frame_methods,
                               scanning_methods, column_methods, block_methods};
    for (size_t k = 0; module && k < sizeof subjects / sizeof *subjects; k++)
        if (PyModule_AddFunctions(module, subjects[k]) < 0)
            Py_CLEAR(module);
    return module;
}
