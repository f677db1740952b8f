/* Firmware for qemu: it sends back whatever it receives, and ends its stream when the host's ends. */
#include "board.h"

enum { QUIET_MS = 10 };

static uint8_t sending[SDSC_ENCODER_BUFFER(BLOCK_SIZE, PARITY)], receiving[SDSC_DECODER_BUFFER(BLOCK_SIZE)];
static uint8_t queued[4096]; /* qemu's UART has no baud rate, so a whole write arrives at once */
static sdsc_encoder encoder;
static sdsc_decoder decoder;
static sdsc_queue queue;

static void on_event(void *context, const sdsc_event *event)
{
    (void)context;
    if (event->type == SDSC_DATA)
        sdsc_write(&encoder, event->data, event->length);
    else if (event->type == SDSC_END)
        sdsc_finish(&encoder);
    else
        sdsc_write(&encoder, "trouble", 7);
}

int main(void)
{
    static const sdsc_config config = {MODE, BLOCK_SIZE, PARITY, 4};
    sdsc_encoder_init(&encoder, &config, SDSC_LIVE_STREAM(board_random()), sending, sizeof sending, board_send, NULL);
    sdsc_decoder_init(&decoder, receiving, sizeof receiving, on_event, NULL);
    sdsc_queue_init(&queue, queued, sizeof queued);
    board_start(&queue);
    sdsc_write(&encoder, "ready", 5);
    for (uint32_t last_heard = 0;; board_sleep()) {
        if (sdsc_drain(&decoder, &queue)) {
            last_heard = board_milliseconds();
        } else if (board_milliseconds() - last_heard >= QUIET_MS) {
            sdsc_idle(&decoder);
            sdsc_protect(&encoder);
        }
    }
}
