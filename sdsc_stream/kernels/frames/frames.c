/* What the two modes share: the fields, the check, and runs of intact frames. */
#include "frames.h"

#define CHECKED_FIELDS 9
#define FRAMES_AHEAD 16

static uint32_t crc_after(const uint8_t *fields) { return path->crc32(UINT32_MAX, fields, CHECKED_FIELDS); }

void seal(uint8_t *fields, uint8_t *body, int64_t body_size, uint64_t address, span payload)
{
    store_be(fields, 7, address);
    store_be(fields + 7, 2, (uint64_t)payload.size);
    uint32_t check = ~path->crc32(crc_after(fields), payload.data, payload.size);
    store_be(fields + CHECKED_FIELDS, 4, check);
    path->whiten(body, payload.data, payload.size, check);
    memset(body + payload.size, 0, (size_t)(body_size - payload.size));
}

void parse_fields(frame *f)
{
    f->address = load_be(f->fields, 7);
    f->length = (int64_t)load_be(f->fields + 7, 2);
}

bool unseal(uint8_t *payload, const frame *f, const uint8_t *body)
{
    uint32_t check = (uint32_t)load_be(f->fields + CHECKED_FIELDS, 4);
    return ~path->unwhiten(payload, body, f->length, check, crc_after(f->fields)) == check;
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
        /* Each header says where the next one is. Guess that frames stay alike, so as not to wait for each in turn. */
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
