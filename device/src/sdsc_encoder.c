/* Cuts a stream in frames, and keeps its parity.
 *
 * The buffer holds one frame, and then the shards. Data is copied to its place in the frame, and the mode builds the
 * rest around it. The group itself is not kept: each payload is added to the shards as it goes out. That needs the
 * width of a row in advance, so it is always that of a full frame.
 */
#include "sdsc_private.h"

enum { MAX_PARITY = 8, MAX_GROUP = 64, SMALLEST_COMPACT_BLOCK = 32 };

static bool is_compact(const sdsc_encoder *encoder)
{
    return SDSC_WITH_COMPACT_MODE && (!SDSC_WITH_BYTE_MODE || encoder->mode == SDSC_COMPACT);
}

static bool has_parity(const sdsc_encoder *encoder) { return SDSC_WITH_PARITY && encoder->parity; }

/* What a full frame takes beside its payload, or 0 if the mode has no such block size. */
static size_t overhead_of(const sdsc_config *config)
{
#if SDSC_WITH_BYTE_MODE
    if (config->mode == SDSC_BYTE)
        return sdsc_byte_overhead(config->block_size);
#endif
    bool is_in_range =
        config->block_size >= SMALLEST_COMPACT_BLOCK && config->block_size <= COMPACT_OVERHEAD + COMPACT_LONGEST;
    return SDSC_WITH_COMPACT_MODE && config->mode == SDSC_COMPACT && is_in_range ? COMPACT_OVERHEAD : 0;
}

static bool is_parity_valid(const sdsc_config *config)
{
    return !config->parity ||
           (SDSC_WITH_PARITY && config->parity <= MAX_PARITY && config->group >= 1 && config->group <= MAX_GROUP);
}

bool sdsc_encoder_init(sdsc_encoder *encoder, const sdsc_config *config, uint32_t stream, uint8_t *buffer,
                       size_t buffer_size, sdsc_sender send, void *context)
{
    sdsc_clear(encoder, sizeof *encoder);
    size_t overhead = overhead_of(config);
    if (!overhead || !is_parity_valid(config) || stream > STREAM_MASK ||
        buffer_size < SDSC_ENCODER_BUFFER(config->block_size, (size_t)config->parity))
        return false;
    encoder->mode = (uint8_t)config->mode;
    if (SDSC_WITH_PARITY)
        encoder->parity = config->parity;
    if (SDSC_WITH_BYTE_MODE)
        encoder->head_size = (uint8_t)overhead;
    encoder->payload = buffer + (is_compact(encoder) ? (size_t)COMPACT_HEAD : overhead);
    encoder->capacity = config->block_size - overhead;
    encoder->stream = stream;
    encoder->send = send;
    encoder->context = context;
    if (has_parity(encoder)) {
        encoder->group = config->group;
        encoder->capacity -= DESCRIPTOR_SIZE;
        encoder->shards = buffer + config->block_size;
        sdsc_clear(encoder->shards, encoder->parity * encoder->capacity);
    }
    encoder->is_open = true;
    return true;
}

/* Send what is in the payload's place. A parity frame has the offset of its group, which lies `back` bytes behind. */
static void send_frame(sdsc_encoder *encoder, uint32_t kind, uint32_t back, size_t length, bool is_full)
{
    sdsc_frame frame;
    frame.prefix = kind << KIND_SHIFT | encoder->stream << STREAM_SHIFT;
    frame.offset = encoder->offset - back;
    frame.payload = encoder->payload;
    frame.length = length;
#if SDSC_WITH_COMPACT_MODE
    if (is_compact(encoder))
        sdsc_compact_send(encoder, &frame);
#endif
#if SDSC_WITH_BYTE_MODE
    /* The offset's top bits borrow if going back has wrapped its low 32. */
    frame.prefix |= (uint32_t)(encoder->offset_high - (back > encoder->offset)) & OFFSET_TOP_MASK;
    if (!is_compact(encoder))
        sdsc_byte_send(encoder, &frame, is_full);
#endif
    (void)is_full; /* only byte mode needs it */
}

/* ---- Parity ---- */

/* Multiplying by one factor is linear, so two tables of 16 products serve for all bytes. */
static void add_multiple(uint8_t *shard, const uint8_t *data, size_t size, uint8_t factor)
{
    uint8_t products[32]; /* of the low halves, and of the high ones */
    for (uint8_t *table = products; table != products + sizeof products; table += 16) {
        table[0] = 0;
        for (unsigned bit = 1; bit < 16; bit <<= 1, factor = sdsc_gf_multiply(factor, 2))
            for (unsigned i = 0; i < bit; i++)
                table[bit + i] = table[i] ^ factor;
    }
    while (size--)
        shard[size] ^= products[data[size] & 15] ^ products[16 + (data[size] >> 4)];
}

/* The group's data lies in rows with no regard to its frames, so a payload may reach into a second row.
 * Shard k gains each row times 1 / ((255 - k) XOR row): a Cauchy matrix. */
static void add_to_group(sdsc_encoder *encoder, const uint8_t *data, size_t size)
{
    encoder->group_check = sdsc_crc(encoder->group_check, data, size);
    encoder->group_frames++;
    while (size) {
        size_t column = encoder->column, room = encoder->capacity - column, count = size < room ? size : room;
        for (size_t k = 0; k < encoder->parity; k++)
            add_multiple(encoder->shards + k * encoder->capacity + column, data, count,
                         sdsc_gf_divide(1, (uint8_t)((255 - k) ^ encoder->row)));
        data += count;
        size -= count;
        encoder->column = count < room ? column + count : 0;
        if (count == room)
            encoder->row++;
    }
}

static void close_group(sdsc_encoder *encoder, bool is_last)
{
    /* A group of less than one row has only zeros behind its data, and those need not be sent. */
    size_t width = encoder->row ? encoder->capacity : encoder->column;
    uint32_t size = (uint32_t)encoder->row * (uint32_t)encoder->capacity + (uint32_t)encoder->column;
    /* Above the size lie 7 bits: whether the group is the last, its count of parity frames less 1, and k. */
    uint32_t flags = (uint32_t)is_last << 6 | (uint32_t)(encoder->parity - 1) << 3;
    for (uint8_t k = 0; k < encoder->parity; k++) {
        uint8_t *shard = encoder->shards + k * encoder->capacity;
        sdsc_put_number(encoder->payload, 4, (flags | k) << GROUP_SIZE_BITS | size);
        sdsc_put_number(encoder->payload + 4, 4, encoder->group_check);
        sdsc_copy(encoder->payload + DESCRIPTOR_SIZE, shard, width);
        sdsc_clear(shard, width);
        send_frame(encoder, KIND_PARITY, size, DESCRIPTOR_SIZE + width, encoder->row != 0);
    }
    encoder->group_frames = encoder->row = 0;
    encoder->column = 0;
    encoder->group_check = 0;
}

/* ---- Data ---- */

/* With nothing pending, this is the end frame. */
static void send_pending(sdsc_encoder *encoder)
{
    size_t length = encoder->pending;
    if (has_parity(encoder))
        add_to_group(encoder, encoder->payload, length);
    send_frame(encoder, has_parity(encoder) ? KIND_GUARDED : KIND_PLAIN, 0, length, length == encoder->capacity);
    encoder->pending = 0;
    encoder->offset += (uint32_t)length;
    if (SDSC_WITH_BYTE_MODE && encoder->offset < length)
        encoder->offset_high++;
}

#if SDSC_WITH_RETRANSMIT
void sdsc_send_alone(sdsc_encoder *encoder, uint32_t prefix, uint32_t offset, size_t length)
{
    encoder->stream = prefix >> STREAM_SHIFT; /* The kind stays above it, since KIND_PLAIN adds no bits of its own. */
    encoder->offset_high = (uint8_t)prefix;
    encoder->offset = offset;
    encoder->pending = length;
    send_pending(encoder);
}
#endif

void sdsc_flush(sdsc_encoder *encoder)
{
    if (!encoder->pending)
        return;
    send_pending(encoder);
    if (has_parity(encoder) && encoder->group_frames == encoder->group)
        close_group(encoder, false);
}

bool sdsc_write(sdsc_encoder *encoder, const void *data, size_t size)
{
    const uint8_t *bytes = (const uint8_t *)data;
    while (size && encoder->is_open) {
        size_t room = encoder->capacity - encoder->pending, count = size < room ? size : room;
        sdsc_copy(encoder->payload + encoder->pending, bytes, count);
        encoder->pending += count;
        bytes += count;
        size -= count;
        if (count == room)
            sdsc_flush(encoder);
    }
    return encoder->is_open;
}

void sdsc_protect(sdsc_encoder *encoder)
{
    sdsc_flush(encoder);
    if (has_parity(encoder) && encoder->is_open && encoder->group_frames)
        close_group(encoder, false);
}

void sdsc_finish(sdsc_encoder *encoder)
{
    if (!encoder->is_open)
        return;
    sdsc_flush(encoder);
    if (has_parity(encoder))
        close_group(encoder, true);
    send_pending(encoder);
    encoder->is_open = false;
}
