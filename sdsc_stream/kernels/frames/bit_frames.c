/* Bit-mode frames. Twin: bit_frames.py. */
#include "frames.h"

/* Write a frame but for its parity bits, and return what those must add. */
static moments start_frame(uint8_t *out, uint32_t tag, const search_plan *plan, uint64_t address, span payload)
{
    uint8_t padded[MAX_PADDED], *message = padded + PIECE_MARGIN, word[MAX_PACKED];
    int64_t capacity = bit_capacity(&plan->layout);
    seal(message, 0, message + FIELDS_SIZE, 0, (batch){address, payload, 1});
    /* A short payload's padding is whitened too, so that the wire keeps its transitions. */
    if (payload.size < capacity) {
        memcpy(word, payload.data, (size_t)payload.size);
        memset(word + payload.size, 0, (size_t)(capacity - payload.size));
        path->whiten(message + FIELDS_SIZE, word, capacity, (uint32_t)load_be(message + FIELDS_SIZE - 4, 4));
    }
    moments residual = place_message(word, plan, message);
    store_be(out, TAG_SIZE, tag);
    memcpy(out + TAG_SIZE, word, (size_t)(plan->layout.n / 8));
    return residual;
}

bool pack_bit_frames(uint8_t *out, uint32_t tag, const search_plan *plan, batch payloads)
{
    const int64_t size = TAG_SIZE + plan->layout.n / 8;
    while (payloads.count) {
        moments residuals[MAX_STEERED];
        const int count = (int)smaller(payloads.count, MAX_STEERED);
        for (int w = 0; w < count; w++, payloads = rest_of(payloads))
            residuals[w] = start_frame(out + w * size, tag, plan, payloads.address, payloads.payload);
        if (!steer(out + TAG_SIZE, size, plan, residuals, count))
            return false;
        out += count * size;
    }
    return true;
}

static bool peek(const frame_reader *reader, frame *f)
{
    uint8_t fields[FIELDS_SIZE + WRITE_SLACK];
    f->end = f->start + 8 * TAG_SIZE + reader->layout->n;
    if (f->end > reader->stop || peek_bits(reader->wire, f->start) >> 32 != reader->tag)
        return false;
    binary_message(fields, reader->layout, reader->wire, f->start + 8 * TAG_SIZE, 8 * FIELDS_SIZE);
    memcpy(f->fields, fields, FIELDS_SIZE);
    parse_fields(f);
    return f->length <= bit_capacity(reader->layout);
}

bool open_codeword(const frame_reader *reader, frame *f, const uint8_t *word, uint8_t *payload)
{
    uint8_t message[MAX_PACKED];
    piece_list *pieces = reader->pieces;
    if (!pieces->count) /* not before, since most tries at a frame end sooner */
        list_pieces(pieces, reader->layout, OUT_OF_WORD);
    path->move_pieces(message, word, pieces);
    return unseal(payload, f, message + FIELDS_SIZE);
}

static bool open(const frame_reader *reader, frame *f, uint8_t *payload)
{
    uint8_t padded[MAX_PADDED], *word = padded + PIECE_MARGIN;
    int64_t n = reader->layout->n;
    bit_writer aligned = {word, 0, 0};
    copy_bits(&aligned, reader->wire, f->start + 8 * TAG_SIZE, n);
    return is_codeword(moments_of(word, n), n) && open_codeword(reader, f, word, payload);
}

frame_reader bit_reader(span wire, int64_t stop, uint32_t tag, const parity_layout *layout, piece_list *pieces)
{
    pieces->count = 0;
    return (frame_reader){peek, open, wire, stop, tag, layout, pieces};
}
