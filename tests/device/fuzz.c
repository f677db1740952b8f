/* The decoder's fuzz target, for libFuzzer: `make device-fuzz`.
 *
 * Random bytes seldom pass a CRC. So an input chooses one of three uses for its bytes: as raw wire; as a script that
 * damages a real stream, where all that is delivered must be right; or as the fields of frames that no encoder would
 * send, where the events must still account for every offset.
 */
#include "sdsc_private.h"
#include <stdlib.h>
#include <string.h>

enum { SETTINGS = 5, DATA_SIZE = 1400, ROOM = 1 << 15 };
enum { RAW, DAMAGED, FORGED, USES };

static uint8_t data[DATA_SIZE], wire[ROOM], sending[SDSC_ENCODER_BUFFER(1062, 2)];
static size_t wire_size;
static uint32_t expected_offset;
static bool may_begin_again;

static void keep_frame(void *context, const uint8_t *frame, size_t size)
{
    (void)context;
    if (wire_size + size < ROOM / 2) {
        memcpy(wire + wire_size, frame, size);
        wire_size += size;
    }
}

/* Data and gaps must tile each stream. Only a restart or an end lets the offsets begin again. */
static void check_offsets(void *context, const sdsc_event *event)
{
    (void)context;
    if (event->offset != expected_offset && !(may_begin_again && !event->offset))
        abort();
    expected_offset = event->offset;
    if (event->type == SDSC_DATA)
        memcpy(sending, event->data, event->length); /* so that ASan checks its bounds */
    if (event->type == SDSC_DATA || event->type == SDSC_GAP) {
        expected_offset += event->length;
        may_begin_again = may_begin_again && !event->length;
    }
    if (event->type == SDSC_RESTART || event->type == SDSC_END)
        may_begin_again = true;
}

/* Damage alone cannot make a second stream, a gap of unknown length, or other data than was sent. */
static void check_data(void *context, const sdsc_event *event)
{
    check_offsets(context, event);
    if (event->type == SDSC_RESTART || event->type == SDSC_UNSUPPORTED || (event->type == SDSC_GAP && !event->length))
        abort();
    if (event->type == SDSC_DATA && memcmp(event->data, data + event->offset, event->length))
        abort();
}

static void decode(const uint8_t *bytes, size_t size, size_t block_size, size_t piece, sdsc_handler handler)
{
    uint8_t *buffer = malloc(SDSC_DECODER_BUFFER(block_size));
    sdsc_decoder decoder;
    sdsc_decoder_init(&decoder, buffer, SDSC_DECODER_BUFFER(block_size), handler, NULL);
    expected_offset = 0;
    may_begin_again = false;
    piece += size / 4; /* each idle call may search the whole buffer */
    for (size_t at = 0; at < size; at += piece) {
        sdsc_feed(&decoder, bytes + at, size - at < piece ? size - at : piece);
        sdsc_idle(&decoder);
        if (decoder.fill >= decoder.awaited || decoder.awaited >= decoder.size)
            abort();
    }
    free(buffer);
}

static void damage(const uint8_t *script, size_t size)
{
    for (; size >= 4 && wire_size > 1; script += 4, size -= 4) {
        size_t at = sdsc_get_number(script + 1, 2) % wire_size;
        if (script[0] % 3 == 0)
            memmove(wire + at, wire + at + 1, --wire_size - at);
        if (script[0] % 3 == 1)
            memmove(wire + at + 1, wire + at, wire_size++ - at);
        if (script[0] % 3)
            wire[at] = script[3];
    }
}

/* Each frame lies near the end of the one before, or near a wrap of the offsets from there. */
static void forge(sdsc_encoder *encoder, const uint8_t *script, size_t size)
{
    uint32_t offset = 0;
    for (; size >= 10; script += 10, size -= 10) {
        offset += ((uint32_t)script[3] << 15 << script[4] % 16) + (uint32_t)(int8_t)script[5];
        sdsc_frame frame = {sdsc_get_number(script, 3), offset, 0, 0, encoder->payload, script[6] % encoder->capacity};
        offset += (uint32_t)frame.length;
        memset(frame.payload, 0, frame.length);
        frame.payload[0] = script[7]; /* in a parity frame, these are the flags and the group's size */
        memcpy(frame.payload + 2, script + 8, 2);
        if (encoder->mode == SDSC_COMPACT)
            sdsc_compact_send(encoder, &frame);
        else
            sdsc_byte_send(encoder, &frame, false);
    }
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    (void)count, (void)arguments;
    for (size_t i = 0; i < DATA_SIZE; i++)
        data[i] = (uint8_t)(i * i / 7);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    if (size < SETTINGS || size > ROOM / 8)
        return 0;
    bool is_compact = input[0] & 1;
    uint16_t block_size = (uint16_t)(is_compact       ? 32 + input[1] % 97
                                     : input[1] < 248 ? 64 + input[1]
                                                      : 1062 - 100 * (255 - input[1]));
    sdsc_config config = {is_compact ? SDSC_COMPACT : SDSC_BYTE, block_size, (uint8_t)(input[0] / 2 % 3), 3};
    size_t largest = input[0] & 0x80 ? block_size / 2 : block_size, piece = 1u + input[2];
    const uint8_t *script = input + SETTINGS;
    size -= SETTINGS;
    if (input[4] % USES == RAW) {
        decode(script, size, largest, piece, check_offsets);
        return 0;
    }

    sdsc_encoder encoder;
    sdsc_encoder_init(&encoder, &config, SDSC_LIVE_STREAM(input[3]), sending, sizeof sending, keep_frame, NULL);
    wire_size = 0;
    if (input[4] % USES == FORGED) {
        forge(&encoder, script, size);
        decode(wire, wire_size, largest, piece, check_offsets);
        return 0;
    }
    size_t message = input[3] % 64u;
    sdsc_write(&encoder, data, message);
    sdsc_flush(&encoder);
    sdsc_write(&encoder, data + message, block_size);
    sdsc_finish(&encoder);
    damage(script, size);
    decode(wire, wire_size, largest, piece, check_data);
    return 0;
}
