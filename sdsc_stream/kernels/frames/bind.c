/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"
#include "compact.h"

#define IS_ADDRESS(address) ((address) >= 0 && (address) < INT64_C(1) << 56)
#define IS_CUT(data, length) ((length) >= 0 && (length) <= (data).size)

static batch cut(int64_t address, span data, int64_t length)
{
    return (batch){(uint64_t)address, {data.data, length}, length ? data.size / length : 1};
}

/* The payloads of a head followed by data. Only the first is copied, so that the rest can stay where they are. */
typedef struct {
    batch first, rest;
    uint8_t joined[MAX_SYMBOLS];
} batches;

#define IS_JOINED_CUT(head, data, length)                                                \
    ((length) >= 0 && (length) <= MAX_SYMBOLS && IS_CUT(data, (length) - (head).size) && \
     (!(head).size || (head).size < (length)))

static void cut_joined(batches *b, int64_t address, span head, span data, int64_t length)
{
    b->first = (batch){(uint64_t)address, {b->joined, length}, head.size > 0};
    if (!head.size) {
        b->rest = cut(address, data, length);
        return;
    }
    const int64_t taken = length - head.size;
    memcpy(b->joined, head.data, (size_t)head.size);
    memcpy(b->joined + head.size, data.data, (size_t)taken);
    b->rest = (batch){advanced((uint64_t)address, length), {data.data + taken, length}, (data.size - taken) / length};
}

KERNEL(pack_byte_frames)
{
    int64_t address, length, size_class, padded;
    span head, data;
    uint8_t *out;
    if (!PARSE("ibbiii", &address, &head, &data, &length, &size_class, &padded))
        return NULL;
    REQUIRE(IS_ADDRESS(address) && IS_JOINED_CUT(head, data, length) && size_class >= 0 && size_class < BYTE_CLASSES);
    REQUIRE((padded == 0 || padded == 1) && length + padded * SPARE_SIZE <= BYTE_CLASS_LIMITS[size_class]);
    batches b;
    cut_joined(&b, address, head, data, length);
    int64_t size = TAG_SIZE + byte_header_size(size_class) + length + padded * SPARE_SIZE;
    PyObject *result = new_bytes((b.first.count + b.rest.count) * size, &out);
    if (!result)
        return NULL;
    pack_byte_frames(out, size_class, padded, b.first);
    BULK(data.size, pack_byte_frames(out + b.first.count * size, size_class, padded, b.rest));
    return result;
}

KERNEL(pack_bit_frames)
{
    int64_t address, length, size_class;
    span head, data;
    const search_plan *plan;
    uint8_t *out;
    if (!PARSE("ibbiip", &address, &head, &data, &length, &size_class, &plan))
        return NULL;
    REQUIRE(IS_ADDRESS(address) && IS_JOINED_CUT(head, data, length) && size_class >= 0 && size_class < BIT_CLASSES);
    REQUIRE(plan->layout.n % 8 == 0 && length <= bit_capacity(&plan->layout));
    batches b;
    cut_joined(&b, address, head, data, length);
    int64_t size = TAG_SIZE + plan->layout.n / 8;
    PyObject *result = new_bytes((b.first.count + b.rest.count) * size, &out);
    if (!result)
        return NULL;
    bool done = pack_bit_frames(out, BIT_TAGS[size_class], plan, b.first);
    BULK(data.size, done &= pack_bit_frames(out + b.first.count * size, BIT_TAGS[size_class], plan, b.rest));
    if (done)
        return result;
    Py_DECREF(result);
    return no_codeword();
}

KERNEL(pack_compact_frames)
{
    int64_t address, length;
    span data;
    uint8_t *out;
    if (!PARSE("ibi", &address, &data, &length))
        return NULL;
    REQUIRE(IS_ADDRESS(address) && IS_CUT(data, length) && length <= COMPACT_MAX_PAYLOAD);
    batch payloads = cut(address, data, length);
    PyObject *result = new_bytes(payloads.count * (COMPACT_OVERHEAD + length), &out);
    if (result)
        BULK(data.size, pack_compact_frames(out, payloads));
    return result;
}

/* Measuring first lets the result be allocated once, at its final size. */
PyObject *intact_payloads(run *intact, frame_reader reader, int64_t start)
{
    const run seen = read_run(&reader, start, NULL, 0);
    uint8_t *out;
    PyObject *data = new_bytes(seen.size, &out);
    if (!data)
        return NULL;
    reader.stop = seen.end;
    BULK(seen.size, *intact = read_run(&reader, start, out, seen.size));
    if (intact->size < seen.size) {
        PyObject *all = data;
        data = PyBytes_FromStringAndSize((const char *)out, intact->size);
        Py_DECREF(all);
    }
    return data;
}

static PyObject *unpack(frame_reader reader, int64_t start)
{
    run intact;
    PyObject *data = intact_payloads(&intact, reader, start);
    if (!data)
        return NULL;
    if (!intact.frames) {
        Py_DECREF(data);
        Py_RETURN_NONE;
    }
    return Py_BuildValue("KNLL", (unsigned long long)intact.address, data, (long long)intact.frames,
                         (long long)intact.end);
}

KERNEL(unpack_byte_frames)
{
    span wire;
    int64_t start, stop;
    if (!PARSE("bii", &wire, &start, &stop))
        return NULL;
    REQUIRE(IS_RANGE(wire, start, stop) && start % 8 == 0);
    return unpack(byte_reader(wire, stop), start);
}

KERNEL(unpack_compact_frames)
{
    span wire;
    int64_t start, stop;
    if (!PARSE("bii", &wire, &start, &stop))
        return NULL;
    REQUIRE(IS_RANGE(wire, start, stop) && start % 8 == 0);
    return unpack(compact_reader(wire, stop), start);
}

KERNEL(unpack_bit_frames)
{
    span wire, indexes;
    int64_t start, stop, n, size_class;
    parity_layout layout;
    if (!PARSE("biiiib", &wire, &start, &stop, &size_class, &n, &indexes) || !parse_layout(&layout, n, indexes))
        return NULL;
    REQUIRE(IS_RANGE(wire, start, stop) && size_class >= 0 && size_class < BIT_CLASSES);
    REQUIRE(n % 8 == 0 && bit_capacity(&layout) >= 0);
    piece_list *pieces = PyMem_Malloc(sizeof *pieces); /* a thread's stack may have only 128 KiB */
    if (!pieces)
        return PyErr_NoMemory();
    PyObject *result = unpack(bit_reader(wire, stop, BIT_TAGS[size_class], &layout, pieces), start);
    PyMem_Free(pieces);
    return result;
}

KERNEL(read_byte_header)
{
    span wire;
    int64_t start, stop, size_class;
    if (!PARSE("biii", &wire, &start, &stop, &size_class))
        return NULL;
    REQUIRE(IS_RANGE(wire, start, stop) && start % 8 == 0 && size_class >= 0 && size_class < BYTE_CLASSES);
    reading readings[MAX_READINGS];
    int size = byte_header_size(size_class);
    int count = byte_header_readings(readings, wire, start, stop, size_class);
    PyObject *list = PyList_New(0);
    for (const reading *r = readings; list && r < readings + count; r++) {
        uint8_t sent[TAG_SIZE + MAX_HEADER];
        long long body_size = byte_body_size(r->header, size_class);
        store_be(sent, TAG_SIZE, BYTE_TAGS[size_class]);
        header_mask(sent + TAG_SIZE, r->header, size);
        list = appended(list,
                        Py_BuildValue("y#LLN", sent, (Py_ssize_t)(TAG_SIZE + size), (long long)start + 8 * r->used,
                                      body_size, int_tuple(byte_header_label(r->header, size_class).sum, LABEL_SUMS)));
    }
    return list;
}

KERNEL(find_compact_tags)
{
    span wire;
    int64_t start, stop;
    if (!PARSE("bii", &wire, &start, &stop))
        return NULL;
    REQUIRE(start >= -8 * TAG_SIZE && start <= stop);
    const int64_t first = (smaller(start, 8 * wire.size) + 7) >> 3;
    const int64_t last = smaller((smaller(stop, 8 * wire.size) + 7) >> 3, wire.size - TAG_SIZE + 1);
    if (first >= last)
        return PyList_New(0);
    uint8_t *found = PyMem_Calloc((size_t)(last - first), 1);
    if (!found)
        return PyErr_NoMemory();
    find_compact_tags(found, wire, first, last);
    PyObject *list = PyList_New(0);
    for (const uint8_t *at = found; list && (at = memchr(at, 1, (size_t)(last - first - (at - found)))); at++)
        list = appended(list, PyLong_FromLongLong(8 * (first + (at - found))));
    PyMem_Free(found);
    return list;
}

PyMethodDef frame_methods[] = {
    METHOD(pack_byte_frames),
    METHOD(pack_bit_frames),
    METHOD(pack_compact_frames),
    METHOD(unpack_byte_frames),
    METHOD(unpack_compact_frames),
    METHOD(unpack_bit_frames),
    METHOD(read_byte_header),
    METHOD(find_compact_tags),
    {NULL, NULL, 0, NULL},
};
