/* Whether a read has merely ended inside a byte-mode frame. Twin: twins/arriving.py. */
#include "bindings.h"

enum { LOOK_BACK = TAG_SIZE + MAX_HEADER + 2, SLACK = 2 };

static bool has_other_modes_tag(const uint8_t *bytes, int64_t size)
{
    uint8_t found = 0;
    for (int64_t i = 0; i + TAG_SIZE <= size; i++) {
        const uint8_t *b = bytes + i;
        found |= (b[2] == 0x2D) & (b[3] == 0xC6);
        found |= ((b[0] ^ b[1]) == 0x57) & ((b[1] ^ b[2]) == 0x3A) & ((b[2] ^ b[3]) == 0xF6);
    }
    return found;
}

static bool has_header(span wire, int64_t start)
{
    reading readings[MAX_READINGS];
    const int64_t stop = 8 * (wire.size - TAG_SIZE) + 1;
    for (unsigned classes; (start = next_tag(wire, start, stop, 8, &classes)) < stop; start++)
        for (; classes; classes &= classes - 1)
            if (byte_header_readings(readings, wire, start + 8 * TAG_SIZE, 8 * wire.size, trailing_zeros32(classes)))
                return true;
    return false;
}

static bool is_arriving(span wire, int64_t at, int64_t seen)
{
    int size_class = 0;
    while (size_class < BYTE_CLASSES && peek_bits(wire, 8 * at) >> 32 != BYTE_TAGS[size_class])
        size_class++;
    if (size_class == BYTE_CLASSES)
        return false;
    const int size = byte_header_size(size_class);
    const int64_t body = at + TAG_SIZE + size;
    if (wire.size >= body - SLACK) {
        uint8_t header[MAX_HEADER];
        if (wire.size < body || !header_is_intact(wire.data + at + TAG_SIZE, size))
            return false;
        header_mask(header, wire.data + at + TAG_SIZE, size);
        if (wire.size >= body + byte_body_size(header, size_class) - SLACK)
            return false;
    }
    const int64_t from = seen - LOOK_BACK > at ? seen - LOOK_BACK : at + 1;
    return !has_other_modes_tag(wire.data + from, wire.size - from) && !has_header(wire, 8 * from);
}

KERNEL(is_frame_arriving)
{
    span wire;
    int64_t start, seen;
    if (!PARSE("bii", &wire, &start, &seen))
        return NULL;
    REQUIRE(start >= 0 && start % 8 == 0 && start <= 8 * (wire.size - TAG_SIZE) && seen >= 0 && seen <= 8 * wire.size);
    return PyBool_FromLong(is_arriving(wire, start / 8, seen / 8));
}

PyMethodDef arriving_methods[] = {METHOD(is_frame_arriving), {NULL, NULL, 0, NULL}};
