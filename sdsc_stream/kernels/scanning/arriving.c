/* Whether the wire merely ends inside a byte-mode frame. Twin: arriving.py. */
#include "alignment.h"
#include "tags.h"

enum { LOOK_BACK = TAG_SIZE + MAX_HEADER + MAX_SLIP, TOO_LITTLE = 12 };

static inline bool is_like_compact_tag(const uint8_t *b)
{
    return ((b[0] ^ b[1]) == 0x57) & ((b[1] ^ b[2]) == 0x3A) & ((b[2] ^ b[3]) == 0xF6);
}

/* All bit-mode tags end alike, and the bytes of all compact tags differ alike. The first loop runs on vectors. */
static bool has_other_modes_tag(const uint8_t *bytes, int64_t size)
{
    uint8_t has_compact_tag = 0, has_bit_ending = 0;
    for (int64_t i = 0; i + TAG_SIZE <= size; i++) {
        has_compact_tag |= is_like_compact_tag(bytes + i);
        has_bit_ending |= (bytes[i + 2] == 0x2D) & (bytes[i + 3] == 0xC6);
    }
    for (int64_t i = 0; has_bit_ending && i + TAG_SIZE <= size; i++)
        if (bytes[i + 2] == 0x2D && class_at((span){bytes, size}, 8 * i, 1) >= 0)
            return true;
    return has_compact_tag;
}

/* Whether at most one of the tag's bytes is missing from the five that it can take up. */
static bool is_within_one_edit(span wire, int64_t start, int size_class)
{
    int present = 0;
    for (int i = 0; i < TAG_SIZE; i++)
        present += memchr(wire.data + start / 8 - 1, (uint8_t)(BYTE_TAGS[size_class] >> 8 * i), TAG_SIZE + 1) != NULL;
    return present >= TAG_SIZE - 1;
}

static bool opens_frame(span wire, int64_t start, int size_class)
{
    reading readings[MAX_READINGS];
    const int64_t header = start / 8 + TAG_SIZE;
    const int size = byte_header_size(size_class);
    if (is_within_one_edit(wire, start, size_class))
        return byte_header_readings(readings, wire, 8 * header, 8 * wire.size, size_class) > 0;
    return header + size <= wire.size && header_is_intact(wire.data + header, size);
}

static bool has_header(span wire, int64_t start)
{
    const int64_t stop = 8 * (wire.size - TAG_SIZE) + 1;
    for (unsigned classes; (start = next_tag(wire, start, stop, 8, &classes)) < stop; start++)
        for (; classes; classes &= classes - 1)
            if (opens_frame(wire, start, trailing_zeros64(classes)))
                return true;
    return false;
}

bool is_frame_arriving(span wire, int64_t at, int64_t seen)
{
    if (wire.size - at < TOO_LITTLE)
        return true;
    const int size_class = class_at(wire, 8 * at, 8);
    if (size_class < 0)
        return false;
    const int size = byte_header_size(size_class);
    const int64_t body = at + TAG_SIZE + size;
    if (wire.size >= body - MAX_SLIP) {
        uint8_t header[MAX_HEADER];
        if (wire.size < body || !header_is_intact(wire.data + at + TAG_SIZE, size))
            return false;
        header_mask(header, wire.data + at + TAG_SIZE, size);
        if (wire.size >= body + byte_body_size(header, size_class) - MAX_SLIP)
            return false;
    }
    const int64_t from = seen - LOOK_BACK > at ? seen - LOOK_BACK : at + 1;
    return !has_other_modes_tag(wire.data + from, wire.size - from) && !has_header(wire, 8 * from);
}
