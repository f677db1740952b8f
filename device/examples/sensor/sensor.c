/* A thermometer. It sends the time and the temperature, and each byte from the host sets the period, in 10 ms. */
#include "board.h"

enum { BLOCK_SIZE = 58 }; /* as in the host's preset `messages` */
enum { QUIET_MS = 20 };   /* so much silence counts as an idle line */

static uint8_t sending[SDSC_ENCODER_BUFFER(BLOCK_SIZE, 0)], receiving[SDSC_DECODER_BUFFER(BLOCK_SIZE)], queued[128];
static sdsc_encoder encoder;
static sdsc_decoder decoder;
static sdsc_queue queue;

static void on_event(void *period, const sdsc_event *event)
{
    if (event->type == SDSC_DATA)
        *(uint32_t *)period = 10u * event->data[event->length - 1];
}

int main(void)
{
    static const sdsc_config config = {SDSC_COMPACT, BLOCK_SIZE, 0, 0};
    uint32_t period = 1000, last_sent = 0, last_heard = 0;
    sdsc_encoder_init(&encoder, &config, SDSC_LIVE_STREAM(board_random()), sending, sizeof sending, board_send, NULL);
    sdsc_decoder_init(&decoder, receiving, sizeof receiving, on_event, &period);
    sdsc_queue_init(&queue, queued, sizeof queued);
    board_start(&queue);

    for (;; board_sleep()) {
        uint32_t now = board_milliseconds();
        if (sdsc_drain(&decoder, &queue))
            last_heard = now;
        else if (now - last_heard >= QUIET_MS)
            sdsc_idle(&decoder);
        if (now - last_sent >= period) {
            int32_t reading[2] = {(int32_t)now, board_temperature()};
            sdsc_write(&encoder, reading, sizeof reading);
            sdsc_flush(&encoder);
            last_sent = now;
        }
    }
}
