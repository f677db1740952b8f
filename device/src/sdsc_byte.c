/* Byte mode: a tag that names a size class, a Reed-Solomon header, and a body whose label is in the header.
 *
 *     tag 4 | address 7, length 2, CRC 4, label, check bytes 6: all masked | whitened payload | perhaps 8 zeros
 *
 * Bodies have at most 1023 bytes here, because that keeps every sum within 32 bits. Of the fourth size class only the
 * header is read, to report the frame as too large. docs/mathematics.md explains the label and the repair.
 */
#include "sdsc_private.h"

#if SDSC_WITH_BYTE_MODE

enum {
    LENGTH_AT = 7, /* places in the header */
    CHECK_AT = 9,
    LABEL_AT = 13,
    PADDED = 0x80, /* the label's first bit */
    PADDING = DESCRIPTOR_SIZE,
    CHECKS = 6,
    LARGEST_HEADER = 42,
    CLASSES = 4,
    USABLE_CLASSES = 3,
    SMALLEST_BLOCK = 64
};

typedef struct {
    uint8_t tag[TAG_SIZE];
    uint16_t longest_body;
    uint8_t header_size;
    uint8_t widths[SUMS]; /* in bits, of the label's sums */
} size_class;

static const size_class classes[CLASSES] = {
    {{0xB5, 0x9C, 0xE2, 0x86}, 64, 31, {10, 16, 22, 3, 8, 14, 20}},
    {{0xD9, 0xA3, 0x8B, 0xF1}, 255, 33, {10, 17, 25, 3, 10, 18, 26}},
    {{0xC7, 0xE8, 0x9A, 0xB2}, 1023, 35, {10, 19, 29, 3, 12, 22, 32}},
    {{0xAD, 0x84, 0xF6, 0xCB}, 65535, LARGEST_HEADER, {0}},
};

/* ---- Sending ---- */

static const size_class *class_of_body(size_t size)
{
    const size_class *each = classes;
    while (size > each->longest_body)
        each++;
    return each;
}

size_t sdsc_byte_overhead(size_t block_size)
{
    for (int i = 0; i < USABLE_CLASSES && block_size >= SMALLEST_BLOCK; i++) {
        size_t overhead = TAG_SIZE + (size_t)classes[i].header_size;
        if (block_size <= overhead + classes[i].longest_body)
            return overhead;
    }
    return 0;
}

/* The remainder of a division by the generator. It builds up in the header's last bytes, which must be zero before. */
static void append_check_bytes(uint8_t *header, size_t size)
{
    static const uint8_t generator[CHECKS] = {0x3F, 0x01, 0xDA, 0x20, 0xE3, 0x26}; /* without its leading 1 */
    uint8_t *rest = header + size - CHECKS;
    for (; header != rest; header++) {
        uint8_t top = *header ^ rest[0];
        for (int j = 0; j < CHECKS; j++)
            rest[j] = (uint8_t)((j + 1 < CHECKS ? rest[j + 1] : 0) ^ sdsc_gf_multiply(top, generator[j]));
    }
}

/* A full frame has the block size exactly: it takes the block's class, and padding if it is data in a parity stream. */
void sdsc_byte_send(const sdsc_encoder *encoder, const sdsc_frame *frame, bool is_full)
{
    bool is_padded = is_full && encoder->parity && frame->length == encoder->capacity;
    size_t body_size = frame->length + (is_padded ? PADDING : 0);
    const size_class *own = class_of_body(body_size);
    if (is_full)
        while (TAG_SIZE + own->header_size != encoder->head_size)
            own++;
    uint8_t *body = frame->payload, *header = body - own->header_size;

    sdsc_clear(header, own->header_size);
    sdsc_copy(header - TAG_SIZE, own->tag, TAG_SIZE);
    sdsc_put_number(header, 3, frame->prefix);
    sdsc_put_number(header + 3, 4, frame->offset);
    sdsc_put_number(header + LENGTH_AT, 2, (uint32_t)frame->length);
    uint32_t check = sdsc_crc(sdsc_crc(0, header, CHECK_AT), body, frame->length);
    sdsc_put_number(header + CHECK_AT, 4, check);
    sdsc_whiten(body, frame->length, check);
    if (is_padded) {
        sdsc_clear(body + frame->length, PADDING);
        header[LABEL_AT] = PADDED;
    }
    uint32_t label[SUMS];
    sdsc_compute_label(label, body, body_size);
    sdsc_pack_label(header + LABEL_AT, label, own->widths);
    append_check_bytes(header, own->header_size);
    sdsc_whiten(header, own->header_size, 0);
    encoder->send(encoder->context, header - TAG_SIZE, body_size + TAG_SIZE + own->header_size);
}

/* ---- Reading. Here a header is a copy, with its mask taken off. ---- */

static uint32_t body_size_in(const uint8_t *header)
{
    return sdsc_get_number(header + LENGTH_AT, 2) + (header[LABEL_AT] & PADDED ? PADDING : 0);
}

static bool can_hold(const sdsc_decoder *decoder, const size_class *own, uint32_t body_size)
{
    return own < classes + USABLE_CLASSES && body_size <= own->longest_body &&
           sdsc_fits(decoder, (size_t)body_size + TAG_SIZE + own->header_size);
}

static bool accept_body(sdsc_decoder *decoder, const uint8_t *header, uint8_t *body, size_t size)
{
    sdsc_frame frame;
    frame.prefix = sdsc_get_number(header, 3);
    frame.offset = sdsc_get_number(header + 3, 4);
    frame.offset_mask = UINT32_MAX;
    frame.check = sdsc_get_number(header + CHECK_AT, 4);
    frame.payload = body;
    frame.length = (size_t)sdsc_get_number(header + LENGTH_AT, 2);
    /* The CRC does not cover the bit for padding. If that were wrong, the next frame's start would go for padding. */
    for (size_t i = frame.length; i < size; i++)
        if (body[i])
            return false;
    return sdsc_accept(decoder, &frame, sdsc_crc(0, header, CHECK_AT), body + size);
}

/* The label and the check bytes are only for repair: the CRC covers everything else. */
bool sdsc_byte_read_intact(sdsc_decoder *decoder, uint8_t *start)
{
    const size_class *own = classes;
    while (own->tag[TAG_SIZE - 1] != start[-1]) /* the classes differ in every byte */
        if (++own == classes + USABLE_CLASSES)
            return false;
    uint8_t header[LABEL_AT + 1];
    if (!sdsc_is_tag(start, own->tag, 0) || !sdsc_has(decoder, start, sizeof header))
        return false;
    sdsc_copy(header, start, sizeof header);
    sdsc_whiten(header, sizeof header, 0);
    uint32_t size = body_size_in(header);
    return can_hold(decoder, own, size) && sdsc_has(decoder, start, own->header_size + (size_t)size) &&
           accept_body(decoder, header, start + own->header_size, (size_t)size);
}

/* ---- Repair of a body ----
 * Positions count from 1, as in the label. For each position p of the indel, the three sums of the bytes say where the
 * substitution would have to be. Few positions give whole numbers. The whole label then judges those: by the theorem
 * only one word can pass, and so only one reaches the CRC. */

typedef struct {
    sdsc_search search; /* comes first, so that a judge can find the rest */
    const uint8_t *header;
    uint32_t label[SUMS];
    int32_t half[3];     /* each sum's modulus is twice this, plus 1: 256, 256 n and 256 n^2 < 2^28 */
    int32_t residual[3]; /* the label's sums less those of the current word, from -half to half */
} body_search;

static int32_t centred(int32_t value, int32_t half)
{
    while (value > half)
        value -= 2 * half + 1;
    while (value < -half)
        value += 2 * half + 1;
    return value;
}

static bool judge_body(sdsc_search *search, uint8_t *word)
{
    const body_search *body = (const body_search *)search;
    uint32_t label[SUMS];
    sdsc_compute_label(label, word, search->size);
    for (int k = 0; k < SUMS; k++)
        if (label[k] != body->label[k])
            return false;
    return accept_body(search->decoder, body->header, word, search->size);
}

static bool is_byte(int32_t value) { return value >= 0 && value <= 0xFF; }

/* A byte that is too small by delta, at a distance d from the position `origin`, leaves the residuals first = delta d
 * and second = delta d^2. Try that substitution. With the deleted byte, if any, it must make up `total`. */
static bool try_substitution(sdsc_search *search, int32_t origin, int32_t total, int32_t first, int32_t second)
{
    sdsc_edit *edit = &search->edit;
    int32_t delta = 0;
    edit->error_at = 0;
    edit->error = 0;
    if (first || second) {
        int32_t distance = first ? second / first : 0, position = origin + distance;
        if (!distance || distance * first != second || position < 1 || position > (int32_t)search->size)
            return false;
        delta = first / distance;
        edit->error_at = (size_t)position - 1;
        bool has_moved = edit->error_at >= edit->place;
        uint8_t wrong = search->received[edit->error_at + (has_moved ? (size_t)edit->drift : 0)];
        if (delta * distance != first || !is_byte(wrong + delta))
            return false;
        edit->error = wrong ^ (uint8_t)(wrong + delta);
    }
    edit->deleted = (uint8_t)(total - delta);
    return (edit->drift < 0 ? is_byte(total - delta) : total == delta) && sdsc_try_edit(search);
}

/* Solve for the substitution, given that the indel is at the edit's place. */
static bool try_place(body_search *body)
{
    sdsc_search *search = &body->search;
    const int32_t *residual = body->residual;
    if (search->edit.drift >= 0) {
        /* The residuals must be delta, delta e and delta e^2. This test may wrap, and saves nearly every division. */
        bool is_geometric =
            (uint32_t)residual[0] * (uint32_t)residual[2] == (uint32_t)residual[1] * (uint32_t)residual[1];
        return is_geometric && try_substitution(search, 0, residual[0], residual[1], residual[2]);
    }

    /* The deleted byte plus delta is from -255 to 510, so one or two values have the right residue. `lack` is how much
     * more that is than the byte which stands in. With |lack| <= 510, |first| <= 256 n and p <= n, the second
     * residual is at most (256 + 512 + 510) n^2 < 1.4e9 < 2^31 before it is centred. */
    int32_t p = (int32_t)search->edit.place + 1, stand_in = search->received[search->edit.place];
    for (int32_t total = centred(residual[0] + stand_in, 256); total <= 510; total += 513) {
        int32_t lack = total - stand_in;
        if (total < -255)
            continue;
        int32_t first = centred(residual[1] - p * lack, body->half[1]);
        int32_t second = centred(residual[2] - p * (2 * first + p * lack), body->half[2]);
        if (try_substitution(search, p, total, first, second))
            return true;
    }
    return false;
}

/* As for a Reed-Solomon word, the indel starts at the very end, and each step turns one byte into its neighbour. */
static bool search_body_places(body_search *body)
{
    sdsc_edit *edit = &body->search.edit;
    const uint8_t *received = body->search.received;
    for (edit->place = body->search.size - (edit->drift < 0);; edit->place--) {
        if (try_place(body))
            return true;
        if (!edit->drift || !edit->place)
            return false;
        /* The byte at this position falls by `loss`, so residual k rises by that times the position to the power k. */
        int32_t position = (int32_t)edit->place + (edit->drift < 0);
        int32_t loss = (received[edit->place - 1] - received[edit->place]) * edit->drift;
        for (int k = 0;; loss *= position) { /* at most 255 n^2 */
            body->residual[k] = centred(body->residual[k] + loss, body->half[k]);
            if (++k == 3)
                break;
        }
    }
}

static bool repair_body(sdsc_decoder *decoder, const size_class *own, const uint8_t *header, uint8_t *start)
{
    size_t size = (size_t)body_size_in(header);
    if (!size)
        return accept_body(decoder, header, start, 0);
    if (!sdsc_is_ripe(decoder, start, size))
        return false;
    body_search body;
    body.search.decoder = decoder;
    body.search.received = start;
    body.search.size = size;
    body.search.judge = judge_body;
    body.header = header;
    body.half[0] = 256;
    body.half[1] = body.half[0] * (int32_t)size;
    body.half[2] = body.half[1] * (int32_t)size;
    sdsc_unpack_label(body.label, header + LABEL_AT, own->widths);
    for (int k = 0; k < 3; k++)
        if (body.label[k] > 2 * (uint32_t)body.half[k])
            return false; /* no encoder made this, and centring it could take long */

    uint32_t as_received[SUMS];
    sdsc_compute_label(as_received, start, size);
    int *drift = &body.search.edit.drift;
    *drift = 0;
    do {
        for (int k = 0; k < 3; k++)
            body.residual[k] = centred((int32_t)body.label[k] - (int32_t)as_received[k], body.half[k]);
        if (sdsc_has(decoder, start, size + (size_t)*drift) && search_body_places(&body))
            return true;
    } while (sdsc_next_drift(drift));
    return false;
}

/* ---- Repair of a header ---- */

typedef struct {
    sdsc_search search; /* comes first, so that a judge can find the rest */
    const size_class *own;
    const uint8_t *last_end; /* of the reading that was judged last */
    uint32_t last_crc;
    uint8_t header[LARGEST_HEADER];
} header_search;

static bool judge_header(sdsc_search *search, uint8_t *word)
{
    header_search *reading = (header_search *)search;
    uint8_t *header = reading->header, *end = word + search->size;

    /* Neighbouring places of an indel give the same header. One search of its body is enough. */
    uint32_t crc = sdsc_crc(0, word, search->size);
    if (end == reading->last_end && crc == reading->last_crc)
        return false;
    reading->last_end = end;
    reading->last_crc = crc;

    sdsc_copy(header, word, search->size);
    sdsc_whiten(header, search->size, 0);
    uint32_t size = body_size_in(header);
    if (can_hold(search->decoder, reading->own, size))
        return repair_body(search->decoder, reading->own, header, end);
    if (size <= reading->own->longest_body)
        sdsc_report_too_large(search->decoder, (uint32_t)(TAG_SIZE + search->size) + size,
                              sdsc_get_number(header + CHECK_AT, 4));
    return false;
}

static bool repair_header(sdsc_decoder *decoder, const size_class *own, uint8_t *start)
{
    header_search reading;
    reading.search.decoder = decoder;
    reading.search.received = start;
    reading.search.size = own->header_size;
    reading.search.judge = judge_header;
    reading.own = own;
    reading.last_end = NULL;
    reading.last_crc = 0;

    /* The mask comes off only once. Moving the indel changes a byte into its neighbour, whatever mask lies on it. */
    uint8_t syndromes[CHECKS];
    sdsc_copy(reading.header, start, own->header_size);
    sdsc_whiten(reading.header, own->header_size, 0);
    sdsc_syndromes(syndromes, CHECKS, reading.header, own->header_size);
    bool is_damaged = sdsc_get_number(syndromes, 3) || sdsc_get_number(syndromes + 3, 3); /* any of the six */
    /* If the line fell idle one byte short of a header, what lies in the last place is stale, and may be right. */
    bool is_short = !sdsc_has(decoder, start, own->header_size);
    return sdsc_search_codewords(&reading.search, syndromes, CHECKS, is_damaged || is_short);
}

/* A quick test that turns down 98% of noise. A damaged tag keeps one of these five bytes, in these places. */
static bool may_end_tag(const uint8_t *end, const uint8_t *tag)
{
    return end[-1] == tag[3] || end[-1] == tag[2] || end[-2] == tag[2] || end[-2] == tag[1] || end[-3] == tag[2];
}

bool sdsc_byte_read_damaged(sdsc_decoder *decoder, uint8_t *start)
{
    for (const size_class *own = classes; own < classes + CLASSES; own++)
        if (may_end_tag(start, own->tag) && sdsc_tag_matches(start, own->tag, 0) >= WEAK_MATCH &&
            sdsc_is_ripe(decoder, start, own->header_size) && repair_header(decoder, own, start))
            return true;
    return false;
}

#endif
