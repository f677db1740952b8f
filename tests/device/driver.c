/* Runs a script of calls, and prints what comes of them. It is the same program on the host and on an AVR.
 * tools.py writes the scripts and reads the lines. Buffers have the least size allowed, so that ASan sees any excess.
 */
#include "console.h"
#include "sdsc.h"
#include <stdlib.h>

#ifdef __AVR__
#include <avr/pgmspace.h>
static const uint8_t script[] PROGMEM = {
#include "script.inc"
};
static uint8_t next_byte(void)
{
    static size_t at;
    return pgm_read_byte(&script[at++]);
}
#else
static uint8_t next_byte(void) { return (uint8_t)getchar(); }
#endif

static sdsc_encoder encoder;
static sdsc_decoder decoder;
static sdsc_queue queue;
static uint8_t *sending, *receiving, queued[7];

static uint32_t next_number(int size)
{
    uint32_t number = 0;
    while (size--)
        number = number << 8 | next_byte();
    return number;
}

/* A record is <letter, two numbers, bytes>. simavr needs short lines. */
static void print_record(char letter, uint32_t first, uint32_t second, const uint8_t *bytes, size_t size)
{
    print('<');
    print(letter);
    print_hex(first, 8);
    print_hex(second, 8);
    for (size_t i = 0; i < size; i++) {
        print_hex(bytes[i], 2);
        if (i % 32 == 31)
            print('\n');
    }
    print('>');
    print('\n');
}

static void on_frame(void *context, const uint8_t *frame, size_t size)
{
    print_record(context == &encoder ? 'F' : '?', 0, 0, frame, size);
}

static void on_event(void *context, const sdsc_event *event)
{
    size_t size = event->type == SDSC_DATA ? (size_t)event->length : 0;
    print_record(context == &decoder ? "DGERLU"[event->type] : '?', event->offset, event->length, event->data, size);
}

static void report_refusal(bool is_accepted)
{
    if (!is_accepted)
        print_record('N', 0, 0, NULL, 0);
}

static void start_encoder(void)
{
    sdsc_config config;
    config.mode = (sdsc_mode)next_byte();
    config.block_size = (uint16_t)next_number(2);
    config.parity = next_byte();
    config.group = next_byte();
    uint32_t stream = next_number(3);
    size_t size = SDSC_ENCODER_BUFFER(config.block_size, config.parity) - next_byte();
    free(sending);
    sending = malloc(size);
    report_refusal(sdsc_encoder_init(&encoder, &config, stream, sending, size, on_frame, &encoder));
}

static void start_decoder(void)
{
    uint16_t block_size = (uint16_t)next_number(2);
    size_t size = SDSC_DECODER_BUFFER(block_size) - next_byte();
    free(receiving);
    receiving = malloc(size);
    report_refusal(sdsc_decoder_init(&decoder, receiving, size, on_event, &decoder));
    sdsc_queue_init(&queue, queued, sizeof queued);
}

static void pass_bytes(uint8_t command)
{
    uint8_t bytes[255], size = next_byte();
    for (uint8_t i = 0; i < size; i++)
        bytes[i] = next_byte();
    if (command == 'w')
        report_refusal(sdsc_write(&encoder, bytes, size));
    if (command == 'b')
        sdsc_feed(&decoder, bytes, size);
    if (command == 'q') {
        for (uint8_t i = 0; i < size; i++)
            sdsc_queue_put(&queue, bytes[i]);
        sdsc_drain(&decoder, &queue);
    }
}

int main(void)
{
    for (uint8_t command; (command = next_byte()) != '.';) {
        switch (command) {
        case 'E':
            start_encoder();
            break;
        case 'O': /* as if that much had been sent */
            encoder.offset_high = next_byte();
            encoder.offset = next_number(4);
            break;
        case 'f':
            sdsc_flush(&encoder);
            break;
        case 'p':
            sdsc_protect(&encoder);
            break;
        case 'e':
            sdsc_finish(&encoder);
            break;
        case 'D':
            start_decoder();
            break;
        case 'i':
            sdsc_idle(&decoder);
            break;
        case 'n':
            sdsc_listen_to(&decoder, next_byte());
            break;
        case 'x':
            sdsc_ignore_echo(&decoder, next_number(3));
            break;
        case 's':
            print_record('S', decoder.stats.frames, decoder.stats.repaired, NULL, 0);
            print_record('S', decoder.stats.too_large, decoder.stats.lost_bytes, NULL, 0);
            print_record('S', decoder.stats.wire_bytes, queue.overruns, NULL, 0);
            break;
        default:
            pass_bytes(command);
        }
    }
    stop();
    return 0;
}
