/* Takes an image from the host, writes it to flash, and sends it back from there. upload.py is the other end.
 *
 * The host's stream is the image's size in four bytes, the lowest first, and then the image.
 */
#include "../sensor/board.h"
#include "flash.h"

enum { BLOCK_SIZE = 128, RECEIVE_WINDOW = 4096, SEND_WINDOW = 2048 };
enum { QUIET_MS = 10 }; /* so much silence counts as an idle line */
enum { HEADER_SIZE = 4 };

typedef struct {
    uint32_t position; /* in the host's stream */
    uint32_t word;     /* its last four bytes */
    uint32_t size, sent_back;
    bool is_complete;
} transfer;

static uint8_t buffer[SDSC_LINK_BUFFER(BLOCK_SIZE, RECEIVE_WINDOW, SEND_WINDOW)], queued[1024];
static sdsc_link link;
static sdsc_queue queue;
static transfer upload;

static void take_byte(uint8_t byte)
{
    upload.word = upload.word >> 8 | (uint32_t)byte << 24;
    if (++upload.position < HEADER_SIZE)
        return;
    uint32_t stored = upload.position - HEADER_SIZE;
    if (!stored) {
        upload.size = upload.word;
        if (!flash_erase(upload.size)) /* a second or two, for which the host just waits */
            sdsc_link_abort(&link);
    } else if (stored % 4 == 0 || stored == upload.size) {
        flash_write((stored - 1) / 4, upload.word >> 8 * (-stored % 4));
    }
    upload.is_complete = stored == upload.size; /* a boot loader would mark the image as valid here */
}

static size_t take(void *context, const uint8_t *data, size_t size)
{
    (void)context;
    for (size_t i = 0; i < size && !upload.is_complete && upload.size <= FLASH_SIZE; i++)
        take_byte(data[i]);
    return size;
}

static const sdsc_link_config config = {
    .frames = {SDSC_COMPACT, BLOCK_SIZE, 0, 0},
    .receive_window = RECEIVE_WINDOW,
    .send_window = SEND_WINDOW,
    .retry_ms = 50,
    .timeout_ms = 30000,
    .buffer = buffer,
    .buffer_size = sizeof buffer,
    .send = board_send,
    .read = take,
};

int main(void)
{
    uint32_t last_heard = 0;
    sdsc_link_init(&link, &config, board_random());
    sdsc_queue_init(&queue, queued, sizeof queued);
    board_start(&queue);

    for (;;) {
        if (sdsc_drain(&link.decoder, &queue))
            last_heard = board_milliseconds();
        else if (board_milliseconds() - last_heard >= QUIET_MS)
            sdsc_idle(&link.decoder);
        if (upload.is_complete)
            upload.sent_back += sdsc_link_write(&link, FLASH_IMAGE + upload.sent_back, upload.size - upload.sent_back);
        sdsc_link_state state = sdsc_link_run(&link, board_milliseconds());
        if (SDSC_LINK_IS_OVER(state)) { /* however it has ended, the next upload starts from nothing */
            upload.position = upload.size = upload.sent_back = upload.is_complete = 0;
            sdsc_link_reopen(&link);
        } else if (state != SDSC_LINK_SENDING) {
            board_sleep();
        }
    }
}
