/* The Python bindings of this folder's kernels. Each twin's docstring is the contract. */
#include "../bindings.h"
#include "blocks.h"

#define MAX_DRIFT 65536
#define IS_LENGTH(length) is_within(length, 1, MAX_SYMBOLS)
#define IS_ENTRY_SIZE(size) is_within(size, BLOCK_CHECK_SIZE + 1, MAX_ENTRY_SIZE)

static void write_entries(uint8_t *out, span data, int64_t block_size, int64_t entry_size)
{
    for (int64_t at = 0; at < data.size; at += block_size, out += entry_size)
        write_entry(out, entry_size, (span){data.data + at, smaller(block_size, data.size - at)});
}

KERNEL(block_entries)
{
    span data;
    int64_t block_size, entry_size;
    PARSE("bii", &data, &block_size, &entry_size);
    REQUIRE(IS_LENGTH(block_size) && IS_ENTRY_SIZE(entry_size));
    uint8_t *out;
    PyObject *result = new_bytes((data.size + block_size - 1) / block_size * entry_size, &out);
    if (result)
        BULK(data.size, write_entries(out, data, block_size, entry_size));
    return result;
}

static int64_t count_intact(span block, span entry, int64_t most)
{
    int64_t count = 0;
    for (; count < most && fits_entry(block, entry); count++)
        block.data += block.size, entry.data += entry.size;
    return count;
}

KERNEL(count_intact)
{
    span data, entries;
    int64_t at, length, entry_size, first, stop, count;
    PARSE("biibiii", &data, &at, &length, &entries, &entry_size, &first, &stop);
    REQUIRE(is_within(at, 0, data.size) && IS_LENGTH(length) && IS_ENTRY_SIZE(entry_size));
    REQUIRE(is_within(first, 0, stop) && stop <= entries.size / entry_size);
    const int64_t most = smaller(stop - first, (data.size - at) / length);
    const span block = {data.data + at, length}, entry = {entries.data + first * entry_size, entry_size};
    BULK(most * length, count = count_intact(block, entry, most));
    return PyLong_FromLongLong(count);
}

KERNEL(match_block)
{
    span data, entry;
    int64_t edge, direction, length, drift;
    PARSE("biiibi", &data, &edge, &direction, &length, &entry, &drift);
    REQUIRE(IS_LENGTH(length) && IS_ENTRY_SIZE(entry.size) && (direction == 1 || direction == -1));
    REQUIRE(is_within(drift, 0, MAX_DRIFT) && is_within(edge, INT64_MIN / 2, INT64_MAX / 2));
    search_tables *tables = PyMem_Malloc(sizeof *tables);
    if (!tables)
        return PyErr_NoMemory();
    block_match match;
    bool found;
    BULK(8 * length, found = match_block(&match, tables, data, edge, (int)direction, length, entry, drift));
    PyMem_Free(tables);
    if (!found)
        Py_RETURN_NONE;
    return int_tuple((int64_t[]){match.start, match.end, match.edits}, 3);
}

static bool gather_blocks(uint8_t *out, span data, span starts, span edits, int64_t block_size, int64_t size)
{
    for (int64_t at = 0, k = 0; at < size; at += block_size, k += 8) {
        const int64_t length = smaller(block_size, size - at);
        int64_t start, packed;
        memcpy(&start, starts.data + k, 8);
        memcpy(&packed, edits.data + k, 8);
        if (start < 0)
            memset(out + at, 0, (size_t)length);
        else if (packed < 0 || !undo_edits(out + at, length, data, start, packed))
            return false;
    }
    return true;
}

KERNEL(gather_blocks)
{
    span data, starts, edits;
    int64_t block_size, size;
    PARSE("bbbii", &data, &starts, &edits, &block_size, &size);
    REQUIRE(IS_LENGTH(block_size) && is_within(size, 0, INT64_MAX / 16));
    REQUIRE(starts.size == (size + block_size - 1) / block_size * 8 && edits.size == starts.size);
    uint8_t *out;
    PyObject *result = new_bytes(size, &out);
    if (!result)
        return NULL;
    bool is_within_data;
    BULK(size, is_within_data = gather_blocks(out, data, starts, edits, block_size, size));
    if (is_within_data)
        return result;
    Py_DECREF(result);
    return PyErr_Format(PyExc_ValueError, "expected each block to lie within the data");
}

KERNEL(find_crcs)
{
    span data;
    crc_index index;
    PARSE("bibbbi", &data, &index.window, &index.leaving, &index.filter, &index.keys, &index.bits);
    REQUIRE(is_within(index.bits, 10, 32));
    REQUIRE(index.window >= 1 && data.size <= INT32_MAX / 8 && index.leaving.size == 4 * 256);
    REQUIRE(is_within(index.filter.size, 4, INT32_MAX) && index.keys.size % 4 == 0 && index.keys.size <= UINT32_MAX);
    if (data.size < index.window || !index.keys.size)
        return PyBytes_FromStringAndSize(NULL, 0);
    uint64_t *hits = PyMem_Malloc((size_t)(data.size - index.window + 1) * sizeof *hits);
    if (!hits)
        return PyErr_NoMemory();
    int64_t count;
    BULK(data.size, count = find_crcs(hits, data, &index));
    PyObject *result = PyBytes_FromStringAndSize((const char *)hits, (Py_ssize_t)(count * 8));
    PyMem_Free(hits);
    return result;
}

PyMethodDef block_methods[] = {
    METHOD(block_entries), METHOD(count_intact), METHOD(match_block),
    METHOD(gather_blocks), METHOD(find_crcs),    {NULL, NULL, 0, NULL},
};
