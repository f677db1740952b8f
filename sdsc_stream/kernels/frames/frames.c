/* What the modes share: the fields, the check, parity, and runs of intact frames. Twin: frames.py. */
#include "frames.h"

#include "../common/gf256.h"

#define CHECKED_FIELDS 9
#define GROUP_SIZE_BITS 25
#define FRAMES_AHEAD 16 /* to prefetch */

static uint32_t crc_after(const uint8_t *fields) { return path->crc32(UINT32_MAX, fields, CHECKED_FIELDS); }

/* Write the address and the length of the first payload, and return the CRC register after them. */
static uint32_t start_fields(uint8_t *fields, batch payloads)
{
    store_be(fields, 7, payloads.address);
    store_be(fields + 7, 2, (uint64_t)payloads.payload.size);
    return crc_after(fields);
}

/* A payload's whitening has to wait for its CRC, which is the seed. So each is whitened in the pass that checks the
 * next one: the processor has separate units for the two jobs. */
void seal(uint8_t *fields, int64_t fields_stride, uint8_t *body, int64_t body_stride, batch payloads)
{
    const int64_t size = payloads.payload.size;
    uint32_t check = ~path->crc32(start_fields(fields, payloads), payloads.payload.data, size);
    for (; payloads.count > 1; fields += fields_stride, body += body_stride) {
        const batch next = rest_of(payloads);
        const uint32_t state = start_fields(fields + fields_stride, next);
        store_be(fields + CHECKED_FIELDS, 4, check);
        check = ~path->whiten_and_crc32(body, payloads.payload.data, size, check, state, next.payload.data);
        payloads = next;
    }
    store_be(fields + CHECKED_FIELDS, 4, check);
    path->whiten(body, payloads.payload.data, size, check);
}

void parse_fields(frame *f)
{
    f->address = load_be(f->fields, 7);
    f->length = (int64_t)load_be(f->fields + 7, 2);
}

bool unseal(uint8_t *payload, const frame *f, const uint8_t *body)
{
    uint32_t check = (uint32_t)load_be(f->fields + CHECKED_FIELDS, 4);
    return ~path->whiten_and_crc32(payload, body, f->length, check, crc_after(f->fields), payload) == check;
}

void parity_payloads(uint8_t *out, span data, int64_t width, int count, bool last, const uint8_t *factors)
{
    const uint32_t check = ~path->crc32(UINT32_MAX, data.data, data.size);
    for (int number = 0; number < count; number++, out += SPARE_SIZE + width) {
        const uint64_t flags = (uint64_t)(last << 6 | (count - 1) << 3 | number);
        store_be(out, 4, flags << GROUP_SIZE_BITS | (uint64_t)data.size);
        store_be(out + 4, 4, check);
        gf_combine(out + SPARE_SIZE, 1, (span){factors + number * MAX_DATA_ROWS, MAX_DATA_ROWS}, data, width);
    }
}

bool is_redundant(const run *r, const frame *f)
{
    uint64_t as_parity = r->address + ((uint64_t)(KIND_PARITY - KIND_GUARDED) << (OFFSET_BITS + STREAM_BITS));
    return kind_of(r->address) == KIND_GUARDED && f->address >> OFFSET_BITS == as_parity >> OFFSET_BITS &&
           (int64_t)((f->address - r->address) & OFFSET_MASK) < r->size;
}

run read_run(const frame_reader *reader, int64_t start, uint8_t *payloads, int64_t room)
{
    uint8_t discarded[MAX_SYMBOLS];
    run r = {0, 0, 0, start};
    frame f = {.start = start};
    for (int64_t seen = 1; reader->peek(reader, &f); seen++, f.start = f.end) {
        /* Each header says where the next one is. Prefetch as if all frames had this size, to hide the waits. */
        PREFETCH(reader->wire.data, (f.start + FRAMES_AHEAD * (f.end - f.start)) / 8);
        if (r.frames && is_redundant(&r, &f)) {
            if (payloads && !reader->open(reader, &f, discarded))
                break;
            continue;
        }
        if (r.frames && (f.address != advanced(r.address, r.size) || f.length == 0))
            break;
        if (payloads && (f.length > room - r.size || !reader->open(reader, &f, payloads + r.size)))
            break;
        r = (run){r.frames ? r.address : f.address, r.size + f.length, seen, f.end};
        if (kind_of(f.address) > KIND_GUARDED || f.length == 0)
            break;
    }
    return r;
}
