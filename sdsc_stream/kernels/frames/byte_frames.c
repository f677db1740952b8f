/* Byte-mode frames. Twin: byte_frames.py. */
#include "frames.h"

const int BYTE_CLASS_LIMITS[BYTE_CLASSES] = {64, 255, 1023, 65535};
static const int LABEL_SIZES[BYTE_CLASSES] = {12, 14, 16, 23};
static const unsigned LABEL_WIDTHS[BYTE_CLASSES][LABEL_SUMS] = {
    {10, 16, 22, 3, 8, 14, 20},
    {10, 17, 25, 3, 10, 18, 26},
    {10, 19, 29, 3, 12, 22, 32},
    {10, 25, 41, 3, 18, 34, 50},
};

int byte_header_size(int size_class) { return FIELDS_SIZE + LABEL_SIZES[size_class] + HEADER_CHECKS; }

static void put_label(uint8_t *header, int size_class, bool padded, const label *sums)
{
    bit_writer writer = {header + FIELDS_SIZE, 0, 0};
    put_bits(&writer, (uint64_t)padded << 63, 1);
    for (int j = 0; j < LABEL_SUMS; j++)
        put_bits(&writer, (uint64_t)sums->sum[j] << (64 - LABEL_WIDTHS[size_class][j]), LABEL_WIDTHS[size_class][j]);
}

/* Within a frame, each step waits for the one before. So each step is done for a few frames in a row, which the
 * processor can overlap. */
enum { FRAMES_AT_ONCE = 8 };

void pack_byte_frames(uint8_t *out, int size_class, bool padded, batch payloads)
{
    const int size = byte_header_size(size_class);
    const int64_t length = payloads.payload.size, body_size = length + (padded ? SPARE_SIZE : 0);
    const int64_t stride = TAG_SIZE + size + body_size;
    while (payloads.count) {
        uint8_t headers[FRAMES_AT_ONCE][MAX_HEADER + WRITE_SLACK], *body = out + TAG_SIZE + size;
        label labels[FRAMES_AT_ONCE];
        const int count = (int)smaller(payloads.count, FRAMES_AT_ONCE);
        seal((uint8_t *)headers, sizeof *headers, body, stride, (batch){payloads.address, payloads.payload, count});
        for (int k = 0; padded && k < count; k++)
            memset(body + k * stride + length, 0, SPARE_SIZE);
        for (int k = 0; k < count; k++)
            labels[k] = body_size ? qary_label((span){body + k * stride, body_size}, 256) : (label){{0}};
        for (int k = 0; k < count; k++)
            put_label(headers[k], size_class, padded, &labels[k]);
        for (int k = 0; k < count; k++)
            store_be(headers[k] + size - HEADER_CHECKS, HEADER_CHECKS, header_checks(headers[k], size));
        for (int k = 0; k < count; k++, out += stride, payloads = rest_of(payloads)) {
            store_be(out, TAG_SIZE, BYTE_TAGS[size_class]);
            header_mask(out + TAG_SIZE, headers[k], size);
        }
    }
}

int64_t byte_body_size(const uint8_t *header, int size_class)
{
    int64_t size = (int64_t)load_be(header + 7, 2) + (header[FIELDS_SIZE] >> 7) * SPARE_SIZE;
    return size <= BYTE_CLASS_LIMITS[size_class] ? size : -1;
}

label byte_header_label(const uint8_t *header, int size_class)
{
    label sums;
    int64_t at = 8 * FIELDS_SIZE + 1;
    for (int j = 0; j < LABEL_SUMS; at += LABEL_WIDTHS[size_class][j++])
        sums.sum[j] = (int64_t)(peek_bits((span){header, byte_header_size(size_class)}, at) >>
                                (64 - LABEL_WIDTHS[size_class][j]));
    return sums;
}

static bool deserves_search(span wire, int64_t start, int64_t stop, int size_class)
{
    const int64_t shortest_end = start + 8 * (byte_header_size(size_class) - 2);
    if (shortest_end > stop || class_at(wire, start - 8 * TAG_SIZE, 8) != size_class)
        return false;
    for (int64_t at = start; at + 8 * TAG_SIZE <= shortest_end; at += 8)
        if (class_at(wire, at, 8) >= 0)
            return false;
    return true;
}

int byte_header_readings(reading *out, span wire, int64_t start, int64_t stop, int size_class)
{
    const span received = {wire.data + start / 8, (stop - start) / 8};
    const int size = byte_header_size(size_class);
    int count = header_readings(out, received, size), kept = 0;
    if (!count && deserves_search(wire, start, stop, size_class))
        count = search_header(out, received, size);
    for (int k = 0; k < count; k++)
        if (byte_body_size(out[k].header, size_class) >= 0)
            out[kept++] = out[k];
    return kept;
}

static bool peek(const frame_reader *reader, frame *f)
{
    int size_class = class_at(reader->wire, f->start, 8);
    if (size_class < 0)
        return false;
    int64_t body = f->start + 8 * (TAG_SIZE + byte_header_size(size_class));
    if (body > reader->stop)
        return false;
    uint8_t header[FIELDS_SIZE + 3];
    header_mask(header, reader->wire.data + f->start / 8 + TAG_SIZE, sizeof header);
    memcpy(f->fields, header, FIELDS_SIZE);
    parse_fields(f);
    f->end = body + 8 * byte_body_size(header, size_class);
    return f->end >= body && f->end <= reader->stop;
}

static bool open(const frame_reader *reader, frame *f, uint8_t *payload)
{
    int size = byte_header_size(class_at(reader->wire, f->start, 8));
    const uint8_t *masked = reader->wire.data + f->start / 8 + TAG_SIZE;
    for (const uint8_t *spare = masked + size + f->length; spare < reader->wire.data + f->end / 8; spare++)
        if (*spare)
            return false;
    return header_is_intact(masked, size) && unseal(payload, f, masked + size);
}

frame_reader byte_reader(span wire, int64_t stop) { return (frame_reader){peek, open, wire, stop, 0, NULL, NULL}; }
