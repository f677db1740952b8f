/* Frames of all modes, as docs/format.md defines them. Twins: wire.py and frames.py.
 * Positions on the wire count bits. */
#ifndef SDSC_FRAMES_H
#define SDSC_FRAMES_H

#include "../binary/binary.h"
#include "../headers/header_code.h"
#include "../qary/qary.h"

#define TAG_SIZE 4
#define FIELDS_SIZE 13
#define OFFSET_BITS 36
#define STREAM_BITS 17
#define OFFSET_MASK ((UINT64_C(1) << OFFSET_BITS) - 1)
#define SPARE_SIZE 8
#define BYTE_CLASSES 4
#define BIT_CLASSES 16

enum { KIND_PLAIN, KIND_GUARDED, KIND_PARITY };

extern const uint32_t BYTE_TAGS[BYTE_CLASSES], BIT_TAGS[BIT_CLASSES];
extern const int BYTE_CLASS_LIMITS[BYTE_CLASSES];

static inline const uint32_t *tags_of(int symbol) { return symbol == 1 ? BIT_TAGS : BYTE_TAGS; }

/* The size class of the intact tag at `start`, or -1. `symbol` is 1 for bit mode's tags and 8 for byte mode's. */
static inline int class_at(span wire, int64_t start, int symbol)
{
    const uint32_t tag = (uint32_t)(peek_bits(wire, start) >> 32);
    for (int size_class = 0; size_class < (symbol == 1 ? BIT_CLASSES : BYTE_CLASSES); size_class++)
        if (tag == tags_of(symbol)[size_class])
            return size_class;
    return -1;
}

typedef struct {
    uint64_t address; /* kind, stream and offset */
    int64_t length, start, end;
    uint8_t fields[FIELDS_SIZE];
    uint32_t crc_before, crc_after; /* once it is opened: its check's register before the payload, and after it */
} frame;

/* How to read one mode's frames from a wire. */
typedef struct frame_reader {
    /* Read the fields at f->start, if a whole frame seems to be there. Checks nothing costly. */
    bool (*peek)(const struct frame_reader *, frame *f);
    /* Write the payload, if the frame is intact. */
    bool (*open)(const struct frame_reader *, frame *f, uint8_t *payload);
    span wire;
    int64_t stop;
    /* In bit mode only: */
    uint32_t tag;
    const parity_layout *layout;
    piece_list *pieces;
} frame_reader;

typedef struct {
    uint64_t address;
    uint64_t next, parity; /* the addresses of the data that would continue it, and of its last group's parity */
    int64_t size, frames, data_frames, end;
    int64_t group_start; /* where in its data the last group starts: behind the last parity frame, or at 0 */
} run;

/* Where a run's payloads are written, and where in them each ends, as a native 64-bit number. */
#define END_SIZE 8
typedef struct {
    uint8_t *payloads, *ends;
    run measured; /* they have room for this */
} run_output;

/* The CRC-32 of a run's last group, kept up as its frames are added. Start it with zeros. */
typedef struct {
    uint32_t state;
    int64_t length;  /* of the last payload */
    uint32_t factor; /* by which a payload of that length multiplies the register, or 0 if that is not known yet */
} group_check;

static inline uint64_t kind_of(uint64_t address) { return address >> (OFFSET_BITS + STREAM_BITS); }

/* The address after `size` bytes of payload. All of a group's parity frames have the same one. */
static inline uint64_t advanced(uint64_t address, int64_t size)
{
    return kind_of(address) == KIND_PARITY ? address
                                           : (address & ~OFFSET_MASK) | ((address + (uint64_t)size) & OFFSET_MASK);
}

/* `count` payloads of one length, which lie end to end, and the first of them. */
typedef struct {
    uint64_t address;
    span payload;
    int64_t count;
} batch;

static inline batch rest_of(batch b)
{
    return (batch){advanced(b.address, b.payload.size), {b.payload.data + b.payload.size, b.payload.size}, b.count - 1};
}

/* Write the fields and the whitened bytes of one payload or more. Each stride leads to those of the next one. */
void seal(uint8_t *fields, int64_t fields_stride, uint8_t *body, int64_t body_stride, batch payloads);

static inline void parse_fields(frame *f)
{
    f->address = load_be(f->fields, 7);
    f->length = (int64_t)load_be(f->fields + 7, 2);
}

bool unseal(uint8_t *payload, frame *f, const uint8_t *body);

/* Whether this is a parity frame with the address of the run's last group. */
static inline bool guards_last_group(const run *r, const frame *f)
{
    return f->address == r->parity && kind_of(r->address) == KIND_GUARDED;
}

/* Whether the frame is the first of the run, or has the data that comes next. */
static inline bool continues(const run *r, const frame *f)
{
    return !r->frames || (f->address == r->next && f->length > 0);
}

/* Add such a frame, which is the run's `seen`th on the wire. `ends` may be NULL. */
static inline void extend(run *r, const frame *f, int64_t seen, uint8_t *ends)
{
    const bool follows_parity = seen > r->frames + 1;
    if (!r->frames)
        r->address = f->address;
    if (!r->frames || follows_parity) {
        r->group_start = r->size;
        r->parity = f->address + ((uint64_t)(KIND_PARITY - KIND_GUARDED) << (OFFSET_BITS + STREAM_BITS));
    }
    const int64_t size = r->size + f->length;
    if (ends)
        memcpy(ends + END_SIZE * r->data_frames, &size, END_SIZE);
    r->next = advanced(f->address, f->length);
    r->size = size;
    r->frames = seen;
    r->data_frames++;
    r->end = f->end;
}

/* Whether a parity payload describes the last group's data as it is in the run, and lets the stream go on.
 * It must also be the group's next parity frame. `seen` counts the run's frames up to and with this one. */
bool confirms_last_group(const run *r, const group_check *check, span parity, int64_t seen);
/* Add the frame that has just extended the run, and whose payload this is, to its group's check. */
void add_to_check(group_check *check, const run *r, const frame *f, const uint8_t *payload);
/* With `out` NULL, measure the run by its headers alone. Else open its frames, as far as they fit. */
run read_run(const frame_reader *reader, int64_t start, const run_output *out);

#define MAX_DATA_ROWS 64 /* of a parity group */
#define MAX_SHARDS 8

/* `factors` has MAX_DATA_ROWS for each shard. */
void parity_payloads(uint8_t *out, span data, int64_t width, int count, bool last, const uint8_t *factors);

int byte_header_size(int size_class);
void pack_byte_frames(uint8_t *out, int size_class, bool padded, batch payloads);
/* The size of the body that an unmasked header announces, or -1 if its class cannot hold it. */
int64_t byte_body_size(const uint8_t *header, int size_class);
label byte_header_label(const uint8_t *header, int size_class);
/* List the ways to read the header at `start`, the likeliest first. `out` has room for MAX_READINGS. */
int byte_header_readings(reading *out, span wire, int64_t start, int64_t stop, int size_class);
frame_reader byte_reader(span wire, int64_t stop);

static inline int64_t bit_capacity(const parity_layout *layout)
{
    return (layout->n - layout->count) / 8 - FIELDS_SIZE;
}
bool pack_bit_frames(uint8_t *out, uint32_t tag, const search_plan *plan, batch payloads);
/* `pieces` is room for the reader's own use. */
frame_reader bit_reader(span wire, int64_t stop, uint32_t tag, const parity_layout *layout, piece_list *pieces);
/* As that reader's `open`, for a word that is known to be in the code. It has a PIECE_MARGIN on both sides. */
bool open_codeword(const frame_reader *reader, frame *f, const uint8_t *word, uint8_t *payload);

#endif
