/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"
#include "frame_repair.h"

static PyObject *repaired_frames(repairer m, int64_t start, int64_t origin, bool only_one)
{
    const int64_t stop = m.reader.stop;
    REQUIRE(stop >= 0 && stop <= 8 * m.reader.wire.size && start >= -8 * TAG_SIZE && start <= stop - 8 * TAG_SIZE);
    REQUIRE(origin >= 0 && origin <= start + 8 * TAG_SIZE && start % m.symbol == 0);
    m.space = PyMem_Malloc(sizeof *m.space);
    if (!m.space)
        return PyErr_NoMemory();
    repaired_run r;
    BULK((stop - start) / 8, r = repair_run(&m, start, origin, only_one));
    PyObject *result;
    if (r.frames.frames)
        result =
            Py_BuildValue("Ky#LLy#y#(Liii)N", (unsigned long long)r.frames.address, m.space->payloads,
                          (Py_ssize_t)r.frames.size, (long long)r.frames.frames, (long long)r.frames.end, m.space->ends,
                          (Py_ssize_t)(END_SIZE * r.frames.data_frames), only_one ? sent_of(&m) : NULL,
                          (Py_ssize_t)r.sent_size, (long long)r.repaired, r.made.insertions, r.made.deletions,
                          r.made.substitutions, PyBool_FromLong(r.verdict == FAILED_FRAME));
    else
        result = PyLong_FromLongLong(r.verdict);
    PyMem_Free(m.space);
    return result;
}

KERNEL(repair_byte_frames)
{
    span wire;
    int64_t start, stop, origin, longest, only_one, size_class;
    PARSE("biiiiii", &wire, &start, &stop, &origin, &longest, &only_one, &size_class);
    REQUIRE(size_class >= 0 && size_class < BYTE_CLASSES);
    return repaired_frames((repairer){byte_reader(wire, stop), (int)size_class, 8, longest, NULL}, start, origin,
                           only_one);
}

KERNEL(repair_bit_frames)
{
    span wire, indexes;
    int64_t start, stop, origin, longest, only_one, size_class, n;
    parity_layout layout;
    PARSE("biiiiiiib", &wire, &start, &stop, &origin, &longest, &only_one, &size_class, &n, &indexes);
    if (!parse_layout(&layout, n, indexes))
        return NULL;
    REQUIRE(size_class >= 0 && size_class < BIT_CLASSES && n % 8 == 0 && bit_capacity(&layout) >= 0);
    piece_list *pieces = PyMem_Malloc(sizeof *pieces);
    if (!pieces)
        return PyErr_NoMemory();
    frame_reader reader = bit_reader(wire, stop, BIT_TAGS[size_class], &layout, pieces);
    PyObject *result = repaired_frames((repairer){reader, (int)size_class, 1, longest, NULL}, start, origin, only_one);
    PyMem_Free(pieces);
    return result;
}

KERNEL(repair_compact_frames)
{
    span wire;
    int64_t start, stop, origin, only_one;
    PARSE("biiii", &wire, &start, &stop, &origin, &only_one);
    return repaired_frames((repairer){compact_reader(wire, stop), COMPACT, 8, INT64_MAX, NULL}, start, origin,
                           only_one);
}

KERNEL(find_tags)
{
    span wire;
    int64_t start, stop, symbol;
    unsigned classes;
    PARSE("biii", &wire, &start, &stop, &symbol);
    REQUIRE((symbol == 1 || symbol == 8) && start >= -8 * TAG_SIZE && start <= stop);
    stop = smaller(stop, 8 * (wire.size - TAG_SIZE) + 1);
    start = smaller(start, stop);
    PyObject *list = PyList_New(0);
    for (; list && (start = next_tag(wire, start, stop, symbol, &classes)) < stop; start++)
        for (; list && classes; classes &= classes - 1)
            list = appended(list, int_tuple((int64_t[]){start, trailing_zeros64(classes)}, 2));
    return list;
}

KERNEL(align_frame)
{
    span sent, wire;
    int64_t origin, end, stop, symbol, slip;
    PARSE("bbiiiii", &sent, &wire, &origin, &end, &stop, &symbol, &slip);
    REQUIRE(IS_RANGE(wire, origin, end) && IS_RANGE(wire, end, stop) && (symbol == 1 || symbol == 8));
    REQUIRE(slip >= 0 && slip <= MAX_SLIP);
    const alignment found = align_frame(sent, wire, origin, end, stop, (int)symbol, (int)slip);
    return Py_BuildValue("L(iii)", (long long)found.end, found.made.insertions, found.made.deletions,
                         found.made.substitutions);
}

KERNEL(read_arriving)
{
    span wire;
    int64_t start, reach, fresh;
    PARSE("biii", &wire, &start, &reach, &fresh);
    REQUIRE(start >= 0 && start % 8 == 0 && start <= 8 * wire.size && reach >= 0 && fresh >= 0);
    PyObject *intact = unpack_run(byte_reader(wire, start + smaller(reach, 8 * wire.size - start)), start, false);
    if (!intact)
        return NULL;
    const int64_t end = intact == Py_None ? start : PyLong_AsLongLong(PyTuple_GetItem(intact, 3));
    const bool is_arriving = is_frame_arriving(wire, end / 8, wire.size - fresh / 8);
    PyObject *result = PyTuple_Pack(2, intact, is_arriving ? Py_True : Py_False);
    Py_DECREF(intact);
    return result;
}

PyMethodDef scanning_methods[] = {
    METHOD(repair_byte_frames), METHOD(repair_bit_frames), METHOD(repair_compact_frames), METHOD(find_tags),
    METHOD(align_frame),        METHOD(read_arriving),     {NULL, NULL, 0, NULL},
};
