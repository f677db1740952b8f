/* What the modes share: the fields, the check, parity, and runs of intact frames. Twin: frames.py. */
#include "frames.h"

#include "../common/gf256.h"

#define CHECKED_FIELDS 9
#define GROUP_SIZE_BITS 25
#define CRC_ONE 0x80000000u /* the polynomial 1, in a reflected register */
#define FRAMES_AHEAD 16     /* to prefetch */

static uint32_t crc_of_fields(const uint8_t *fields) { return path->crc32(UINT32_MAX, fields, CHECKED_FIELDS); }

/* Write the address and the length of the first payload, and return the CRC register after them. */
static uint32_t start_fields(uint8_t *fields, batch payloads)
{
    store_be(fields, 7, payloads.address);
    store_be(fields + 7, 2, (uint64_t)payloads.payload.size);
    return crc_of_fields(fields);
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

bool unseal(uint8_t *payload, frame *f, const uint8_t *body)
{
    uint32_t check = (uint32_t)load_be(f->fields + CHECKED_FIELDS, 4);
    f->crc_before = crc_of_fields(f->fields);
    f->crc_after = path->whiten_and_crc32(payload, body, f->length, check, f->crc_before, payload);
    return ~f->crc_after == check;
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

bool confirms_last_group(const run *r, const group_check *check, span parity, int64_t seen)
{
    if (parity.size < SPARE_SIZE)
        return false;
    const uint64_t shape = load_be(parity.data, 4);
    const bool ends_the_stream = shape >> 31;
    const int64_t size = (int64_t)(shape & ((1u << GROUP_SIZE_BITS) - 1));
    const bool is_next = (int64_t)(shape >> GROUP_SIZE_BITS & 7) == seen - r->frames - 1;
    return !ends_the_stream && is_next && size == r->size - r->group_start &&
           load_be(parity.data + 4, 4) == (uint32_t)~check->state;
}

/* A second pass over the data would slow decoding noticeably. But a CRC is linear: a payload multiplies the register
 * by a factor that depends only on its length, and adds a term that depends only on its bytes. The frame's own check
 * has found that term already, so one multiplication is enough for each frame that is as long as the one before. */
void add_to_check(group_check *check, const run *r, const frame *f, const uint8_t *payload)
{
    if (r->size - f->length == r->group_start)
        check->state = UINT32_MAX;
    if (f->length != check->length) {
        *check = (group_check){path->crc32(check->state, payload, f->length), f->length, 0};
        return;
    }
    if (!check->factor)
        check->factor = path->crc32(f->crc_before ^ CRC_ONE, payload, f->length) ^ f->crc_after;
    check->state = path->crc32_multiply(check->state ^ f->crc_before, check->factor) ^ f->crc_after;
}

static bool fits(const run_output *out, const run *r, const frame *f)
{
    return f->length <= out->measured.size - r->size && r->data_frames < out->measured.data_frames;
}

static inline run walk_run(const frame_reader *reader, int64_t start, const run_output *out)
{
    uint8_t parity[MAX_SYMBOLS];
    run r = {.end = start};
    group_check check = {0};
    const bool has_parity = out && out->measured.frames > out->measured.data_frames;
    frame f = {.start = start};
    for (int64_t seen = 1; reader->peek(reader, &f); seen++, f.start = f.end) {
        /* Each header says where the next one is. Prefetch as if all frames had this size, to hide the waits. */
        PREFETCH(reader->wire.data, (f.start + FRAMES_AHEAD * (f.end - f.start)) / 8);
        if (guards_last_group(&r, &f)) {
            if (out &&
                !(reader->open(reader, &f, parity) && confirms_last_group(&r, &check, (span){parity, f.length}, seen)))
                break;
            continue;
        }
        if (!continues(&r, &f) || (out && !(fits(out, &r, &f) && reader->open(reader, &f, out->payloads + r.size))))
            break;
        extend(&r, &f, seen, out ? out->ends : NULL);
        if (has_parity)
            add_to_check(&check, &r, &f, out->payloads + r.size - f.length);
        if (kind_of(f.address) > KIND_GUARDED || f.length == 0)
            break;
    }
    return r;
}

/* Two calls, so that the compiler makes a lean loop for measuring. */
run read_run(const frame_reader *reader, int64_t start, const run_output *out)
{
    return out ? walk_run(reader, start, out) : walk_run(reader, start, NULL);
}
