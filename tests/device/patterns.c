/* Gives one frame an indel and a substitution at every pair of places, and checks that it is delivered.
 *
 *     patterns MODE PARITY LENGTH VALUES INSERTIONS
 *
 * Each substitution takes VALUES of its 255 values, and each insertion INSERTIONS of its 256. If these are not all, the
 * neighbours' values come first, since they make an edit ambiguous, and the rest are random. The frame comes alone,
 * between two others, and behind noise, in turn. It prints how many patterns it has tried.
 */
#include "sdsc.h"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FRAMES = 3, ROOM = 1100, NOISE = 12 };

typedef struct {
    uint8_t bytes[ROOM];
    size_t size;
} piece;

static piece frames[FRAMES];
static uint8_t data[FRAMES * ROOM], *buffer;
static size_t frame_count, length, block_size, delivered;
static unsigned long tried;

static void keep_frame(void *context, const uint8_t *frame, size_t size)
{
    (void)context;
    memcpy(frames[frame_count].bytes, frame, size);
    frames[frame_count++].size = size;
}

static void check_event(void *context, const sdsc_event *event)
{
    (void)context;
    if (event->type == SDSC_DATA && !memcmp(event->data, data + event->offset, event->length))
        delivered += event->length;
    else if (event->type == SDSC_END)
        delivered++;
    else if (event->type == SDSC_DATA || event->type == SDSC_RESTART)
        abort();
}

static void decode(const piece *damaged)
{
    sdsc_decoder decoder;
    sdsc_decoder_init(&decoder, buffer, SDSC_DECODER_BUFFER(block_size), check_event, NULL);
    size_t expected = length ? length : 1;
    unsigned long setting = tried++ % 3;
    delivered = 0;
    if (setting == 1) {
        sdsc_feed(&decoder, frames[0].bytes, frames[0].size);
        expected += length ? 2 * length : 1;
    }
    if (setting == 2) { /* a torn frame, which promises more than comes, and then anything */
        sdsc_feed(&decoder, frames[0].bytes, (size_t)rand() % NOISE);
        for (int i = rand() % NOISE; i--;)
            sdsc_feed(&decoder, &(uint8_t){(uint8_t)rand()}, 1);
    }
    sdsc_feed(&decoder, damaged->bytes, damaged->size);
    if (setting == 1 && length) { /* the next frame has the least tag that must be found */
        size_t lost = (size_t)rand() % 4, wrong = (size_t)rand() % 3;
        piece next = frames[2];
        memmove(next.bytes + lost, next.bytes + lost + 1, --next.size - lost);
        next.bytes[wrong] ^= (uint8_t)rand();
        sdsc_feed(&decoder, next.bytes, next.size);
    }
    sdsc_idle(&decoder);
    if (delivered != expected) {
        fprintf(stderr, "in setting %lu, %zu bytes of %zu came from ", setting, delivered, expected);
        for (size_t i = 0; i < damaged->size; i++)
            fprintf(stderr, "%02x", damaged->bytes[i]);
        exit(1);
    }
}

/* Value number k of `count`, for the byte at this place. */
static uint8_t value_at(const piece *frame, size_t at, int k, int count)
{
    if (count >= 255)
        return (uint8_t)(frame->bytes[at] + 1 + k);
    if (k == 1 && at)
        return frame->bytes[at - 1];
    return k == 2 ? frame->bytes[at + 1] : (uint8_t)rand();
}

static void substitute(piece frame, int values)
{
    decode(&frame);
    for (size_t at = 0; at < frame.size; at++) {
        for (int k = 0; k < values; k++) {
            piece damaged = frame;
            damaged.bytes[at] = value_at(&frame, at, k, values);
            decode(&damaged);
        }
    }
}

static void make_frames(sdsc_mode mode, uint8_t parity)
{
    static uint8_t sending[SDSC_ENCODER_BUFFER(ROOM, 1)];
    size_t overhead = mode == SDSC_COMPACT ? 17 : length + 8 * parity <= 64 ? 35 : length + 8 * parity <= 255 ? 37 : 39;
    size_t smallest = mode == SDSC_COMPACT ? 32 : 64;
    block_size = overhead + length + 8 * parity < smallest ? smallest : overhead + length + 8 * parity;
    sdsc_config config = {mode, (uint16_t)block_size, parity, 64};
    sdsc_encoder encoder;
    if (!sdsc_encoder_init(&encoder, &config, SDSC_LIVE_STREAM(rand()), sending, sizeof sending, keep_frame, NULL))
        abort();
    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (uint8_t)rand();
    for (size_t i = 0; i < (length ? FRAMES : 1); i++) {
        sdsc_write(&encoder, data + i * length, length ? length : 1);
        sdsc_flush(&encoder);
    }
    if (!length)
        sdsc_finish(&encoder);
}

int main(int count, char **arguments)
{
    if (count != 6)
        return 2;
    length = (size_t)atoi(arguments[3]);
    int values = atoi(arguments[4]), insertions = atoi(arguments[5]);
    make_frames((sdsc_mode)atoi(arguments[1]), (uint8_t)atoi(arguments[2]));
    buffer = malloc(SDSC_DECODER_BUFFER(block_size));

    const piece *whole = &frames[1];
    substitute(*whole, values);
    for (size_t at = 0; at <= whole->size; at++) {
        piece frame = *whole;
        if (at < whole->size) {
            memmove(frame.bytes + at, frame.bytes + at + 1, --frame.size - at);
            substitute(frame, values);
        }
        for (int k = 0; k < insertions; k++) {
            frame = *whole;
            memmove(frame.bytes + at + 1, frame.bytes + at, frame.size++ - at);
            frame.bytes[at] = value_at(&frame, at, k, insertions);
            substitute(frame, values);
        }
    }
    printf("%lu\n", tried);
    free(buffer);
    return 0;
}
