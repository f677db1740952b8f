/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"
#include "compact.h"

#define MAX_COUNT (INT64_C(1) << 40) /* keeps the sizes below from overflow */

typedef enum { BYTE_MODE, BIT_MODE, COMPACT_MODE } frame_mode;

/* A batch, and the shape of its frames. */
typedef struct {
    batch payloads;
    int64_t frame_size, size_class;
    bool padded;             /* in byte mode */
    const search_plan *plan; /* in bit mode */
} packing_job;

/* Each of these works out the shape of a job's frames, and returns false if there is no such frame. */
static bool byte_shape(packing_job *job, int64_t block_size)
{
    for (job->size_class = 0; job->size_class < BYTE_CLASSES; job->size_class++) {
        const int64_t overhead = TAG_SIZE + byte_header_size((int)job->size_class);
        const int64_t largest = overhead + BYTE_CLASS_LIMITS[job->size_class],
                      bare = overhead + job->payloads.payload.size;
        job->padded = bare < block_size;
        job->frame_size = bare + job->padded * SPARE_SIZE;
        if ((block_size == NONE ? bare : block_size) <= largest)
            return job->frame_size <= largest;
    }
    return false;
}

static bool bit_shape(packing_job *job, int64_t size_class)
{
    const parity_layout *layout = &job->plan->layout;
    job->size_class = size_class;
    job->frame_size = TAG_SIZE + layout->n / 8;
    return is_within(size_class, 0, BIT_CLASSES - 1) && layout->n % 8 == 0 &&
           job->payloads.payload.size <= bit_capacity(layout);
}

static bool parse_job(packing_job *job, PyObject *tuple, frame_mode mode)
{
    int64_t address, start, count, length, size; /* the last is a block size, or in bit mode a size class */
    span data;
    if (!parse_tuple(tuple, mode == BIT_MODE ? "ibiiiip" : "ibiiin",
                     (void *[]){&address, &data, &start, &count, &length, &size, &job->plan}))
        return false;
    if (!is_within(address, 0, (INT64_C(1) << 56) - 1) || !is_within(length, 0, MAX_SYMBOLS) ||
        !is_within(count, 0, length ? MAX_COUNT : 1) || !is_within(start, 0, data.size - count * length))
        return false;
    job->payloads = (batch){(uint64_t)address, {data.data + start, length}, count};
    if (mode != COMPACT_MODE)
        return mode == BYTE_MODE ? byte_shape(job, size) : bit_shape(job, size);
    job->frame_size = COMPACT_OVERHEAD + length;
    return length <= COMPACT_MAX_PAYLOAD;
}

/* False if the search found no codeword. */
static bool write_frames(uint8_t *out, const packing_job *jobs, Py_ssize_t count, frame_mode mode)
{
    for (const packing_job *job = jobs; job < jobs + count; job++) {
        if (mode == BYTE_MODE)
            pack_byte_frames(out, (int)job->size_class, job->padded, job->payloads);
        else if (mode == COMPACT_MODE)
            pack_compact_frames(out, job->payloads);
        else if (!pack_bit_frames(out, BIT_TAGS[job->size_class], job->plan, job->payloads))
            return false;
        out += job->payloads.count * job->frame_size;
    }
    return true;
}

/* `jobs` has room for one of each batch. */
static PyObject *packed_jobs(packing_job *jobs, PyObject *batches, frame_mode mode)
{
    const Py_ssize_t count = PyTuple_Size(batches);
    int64_t size = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!parse_job(&jobs[i], PyTuple_GetItem(batches, i), mode))
            return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "expected payloads that fit a frame");
        size += jobs[i].payloads.count * jobs[i].frame_size;
        REQUIRE(size <= INT64_MAX / 2);
    }
    uint8_t *out;
    PyObject *result = new_bytes(size, &out);
    bool done = true;
    if (result)
        BULK(size, done = write_frames(out, jobs, count, mode));
    if (done)
        return result;
    Py_DECREF(result);
    return no_codeword();
}

static PyObject *pack(PyObject *const *args, Py_ssize_t nargs, frame_mode mode)
{
    REQUIRE(nargs == 1 && PyList_Check(args[0]));
    PyObject *batches = PyList_AsTuple(args[0]); /* another thread may change the list, but not this copy */
    if (!batches)
        return NULL;
    packing_job *jobs = PyMem_Calloc((size_t)PyTuple_Size(batches), sizeof *jobs);
    PyObject *result = jobs ? packed_jobs(jobs, batches, mode) : PyErr_NoMemory();
    PyMem_Free(jobs);
    Py_DECREF(batches);
    return result;
}

KERNEL(pack_byte_frames) { return pack(args, nargs, BYTE_MODE); }
KERNEL(pack_bit_frames) { return pack(args, nargs, BIT_MODE); }
KERNEL(pack_compact_frames) { return pack(args, nargs, COMPACT_MODE); }

KERNEL(parity_payloads)
{
    span data, factors;
    int64_t start, size, width, count, last;
    uint8_t *out;
    PARSE("biiiiib", &data, &start, &size, &width, &count, &last, &factors);
    REQUIRE(is_within(width, 0, MAX_SYMBOLS) && is_within(size, 0, MAX_DATA_ROWS * width));
    REQUIRE(is_within(start, 0, data.size - size) && is_within(last, 0, 1));
    REQUIRE(is_within(count, 1, MAX_SHARDS) && factors.size >= count * MAX_DATA_ROWS);
    PyObject *result = new_bytes(count * (SPARE_SIZE + width), &out);
    if (result)
        BULK(size, parity_payloads(out, (span){data.data + start, size}, width, (int)count, last, factors.data));
    return result;
}

/* The first `size` of these bytes, which the caller gives up. */
static PyObject *cut_to(PyObject *bytes, int64_t size)
{
    if (size == PyBytes_Size(bytes))
        return bytes;
    PyObject *start = PyBytes_FromStringAndSize(PyBytes_AsString(bytes), size);
    Py_DECREF(bytes);
    return start;
}

/* Measuring first lets the result be allocated once, at its final size. */
PyObject *unpack_run(frame_reader reader, int64_t start, bool only_one)
{
    frame first = {.start = start};
    if (only_one && reader.peek(&reader, &first))
        reader.stop = first.end;
    const run seen = read_run(&reader, start, NULL);
    if (!seen.frames)
        Py_RETURN_NONE;
    run intact;
    run_output out = {.measured = seen};
    PyObject *data = new_bytes(seen.size, &out.payloads);
    PyObject *ends = data ? new_bytes(END_SIZE * seen.data_frames, &out.ends) : NULL;
    if (!ends) {
        Py_XDECREF(data);
        return NULL;
    }
    reader.stop = seen.end;
    BULK(seen.size, intact = read_run(&reader, start, &out));
    if (!intact.frames) {
        Py_DECREF(data);
        Py_DECREF(ends);
        Py_RETURN_NONE;
    }
    return Py_BuildValue("KNLLN", (unsigned long long)intact.address, cut_to(data, intact.size),
                         (long long)intact.frames, (long long)intact.end, cut_to(ends, END_SIZE * intact.data_frames));
}

static PyObject *unpack_whole_bytes(PyObject *const *args, Py_ssize_t nargs, frame_reader (*reader)(span, int64_t))
{
    span wire;
    int64_t start, stop, only_one;
    PARSE("biii", &wire, &start, &stop, &only_one);
    REQUIRE(IS_RANGE(wire, start, stop) && start % 8 == 0);
    return unpack_run(reader(wire, stop), start, only_one);
}

KERNEL(unpack_byte_frames) { return unpack_whole_bytes(args, nargs, byte_reader); }
KERNEL(unpack_compact_frames) { return unpack_whole_bytes(args, nargs, compact_reader); }

KERNEL(unpack_bit_frames)
{
    span wire, indexes;
    int64_t start, stop, only_one, n, size_class;
    parity_layout layout;
    PARSE("biiiiib", &wire, &start, &stop, &only_one, &size_class, &n, &indexes);
    if (!parse_layout(&layout, n, indexes))
        return NULL;
    REQUIRE(IS_RANGE(wire, start, stop) && size_class >= 0 && size_class < BIT_CLASSES);
    REQUIRE(n % 8 == 0 && bit_capacity(&layout) >= 0);
    piece_list *pieces = PyMem_Malloc(sizeof *pieces); /* a thread's stack may have only 128 KiB */
    if (!pieces)
        return PyErr_NoMemory();
    PyObject *result = unpack_run(bit_reader(wire, stop, BIT_TAGS[size_class], &layout, pieces), start, only_one);
    PyMem_Free(pieces);
    return result;
}

KERNEL(read_byte_header)
{
    span wire;
    int64_t start, stop, size_class;
    PARSE("biii", &wire, &start, &stop, &size_class);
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
    PARSE("bii", &wire, &start, &stop);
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
    METHOD(pack_byte_frames),   METHOD(pack_bit_frames),       METHOD(parity_payloads),   METHOD(pack_compact_frames),
    METHOD(unpack_byte_frames), METHOD(unpack_compact_frames), METHOD(unpack_bit_frames), METHOD(read_byte_header),
    METHOD(find_compact_tags),  {NULL, NULL, 0, NULL},
};
