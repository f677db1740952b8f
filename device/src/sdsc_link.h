/* A link that loses nothing: the device's end of the host's `retransmit`. sdsc.h includes this file, and
 * docs/device-retransmission.md is the manual.
 *
 * Give the bytes from the line to `link.decoder`, with sdsc_feed or sdsc_drain, and sdsc_idle. Then call sdsc_link_run.
 * A *session* is one stream in each direction, with one run of the peer. When it is over, sdsc_link_reopen starts the
 * next. No call here is for an interrupt.
 */
#ifndef SDSC_LINK_H
#define SDSC_LINK_H

#include "sdsc.h"

/* The bytes of buffer that a link needs. The receive window has one bit beside each of its bytes. */
#define SDSC_LINK_BUFFER(block_size, receive_window, send_window) \
    ((block_size) + SDSC_DECODER_BUFFER(block_size) + (receive_window) + (receive_window) / 8 + (send_window))

#ifdef __cplusplus
extern "C" {
#endif

/* Gets the peer's stream in order, in pieces of any size, and returns how many of the bytes it has taken. The rest is
 * offered again, so taking less holds the peer back. A size of 0 comes once, and is the end of the stream.
 * It may call sdsc_link_write, _finish, _close and _abort, but nothing else on this link or its decoder. */
typedef size_t (*sdsc_reader)(void *context, const uint8_t *data, size_t size);

typedef struct {
    sdsc_config frames;      /* With no parity, and a block size of at least 46. The peer's frames must fit it too. */
    uint16_t receive_window; /* Bytes that may wait behind a lost frame, or for the reader: 0, 8, 16, ... 32768. */
    uint16_t send_window;    /* Bytes that may be written and not yet acknowledged: any number. */
    uint16_t retry_ms;       /* The least wait for an answer. Allow for a frame, two polls, and the line's delays. */
    uint32_t timeout_ms;     /* Give up after so long without progress, like the host's link_timeout. */
    uint8_t *buffer;
    size_t buffer_size;
    sdsc_sender send;
    sdsc_reader read;
    void *context; /* for both */
} sdsc_link_config;

typedef enum {
    /* The session goes on. */
    SDSC_LINK_IDLE,    /* Nothing will happen until bytes arrive, or the program calls the link. */
    SDSC_LINK_WAITING, /* A timer is running, or the reader has left data: run again within a few milliseconds. */
    SDSC_LINK_SENDING, /* A frame was sent, and more may be due: run again at once. */
    /* It is over. */
    SDSC_LINK_CLOSED, /* Either end closed it, and the peer has all that was written. */
    /* It has failed. */
    SDSC_LINK_REFUSED,   /* The peer closed before it had all that was written. */
    SDSC_LINK_ABORTED,   /* Either end aborted, or the peer gave up. */
    SDSC_LINK_RESTARTED, /* The peer has restarted, or another has taken its place. */
    SDSC_LINK_DEAD,      /* The peer has not answered for `timeout_ms`. */
    SDSC_LINK_STALLED,   /* It answers, but no data has passed for that long: too much noise, or too large a block. */
    SDSC_LINK_TOO_LARGE, /* The peer's frames do not fit: give it this end's block size. */
    SDSC_LINK_UNUSABLE   /* sdsc_link_init has failed. */
} sdsc_link_state;

#define SDSC_LINK_IS_OVER(state) ((state) >= SDSC_LINK_CLOSED)

/* Only `decoder` is public: feed it, and read its `stats`. A link must not be moved or copied. */
typedef struct {
    uint8_t outcome; /* the state in which the session has ended, or 0 */
    bool is_finished;
    bool needs_answer;
    bool needs_poll;    /* as soon as this round has no more data */
    uint8_t peer_end;   /* how far the end of the peer's stream has got */
    uint8_t laps;       /* of `acknowledged` around 2^32 */
    uint8_t peer_flags; /* what the peer is known to be: busy, closed or aborted */
    bool is_end_queued, is_closed;
    bool is_timing;      /* the link is waiting, and has made no progress since `progress_at` */
    uint8_t room;        /* in KiB, as the last control frame offered it */
    uint16_t poll, echo; /* the numbers of our last poll, and of the peer's */
    uint16_t unanswered; /* our polls since the last answer */
    uint32_t session, peer;
    uint32_t peer_stream; /* 0 until the peer has named our session */
    const sdsc_link_config *config;
    uint32_t random, progress_at, quiet_since;
    uint32_t backoff; /* what the next wait for an answer has beyond `retry_ms` */

    /* The send window begins at the position `acknowledged`. The sizes count from there. */
    uint32_t acknowledged, peer_room;
    size_t written, sent;
    size_t lost, resent; /* the first hole, and how much of it this round has sent again */
    size_t resend_size;  /* the most data in a resent frame */

    /* The receive window is a ring that begins at the position `delivered`. The sizes count from there. */
    uint8_t *ring;
    size_t ring_size;
    uint32_t delivered;
    size_t held, furthest; /* up to the first hole, and to the last byte behind the holes */

    sdsc_encoder encoder;
    sdsc_decoder decoder;
} sdsc_link;

/* Set up a link, and start its first session. The configuration must last as long as the link. The seed should differ
 * from boot to boot, and from the peer's: a count of boots will do. Returns false if a setting is out of range or
 * compiled out, or if the buffer is too small. */
bool sdsc_link_init(sdsc_link *link, const sdsc_link_config *config, uint32_t seed);

/* Start a new session, with both streams at their first byte. All that the windows hold is dropped. */
void sdsc_link_reopen(sdsc_link *link);

/* Offer the reader what it has left, and send a frame if one is due. Call it after feeding the decoder, after the calls
 * below, and as its result says. `now` is any count of milliseconds, and may wrap. */
sdsc_link_state sdsc_link_run(sdsc_link *link, uint32_t now);

/* Returns how many of the bytes the send window has taken: none once the stream is finished, or the session is over.
 * There is no flush. What is written between two runs, or while an answer is awaited, shares frames. */
size_t sdsc_link_write(sdsc_link *link, const void *data, size_t size);

/* The bytes that were written, and that the peer is not yet known to have. */
size_t sdsc_link_unacknowledged(const sdsc_link *link);

/* End our stream. The peer's goes on. */
void sdsc_link_finish(sdsc_link *link);

/* Finish, and take no more data. The session is over when the peer has everything. A link also closes by itself, when
 * the peer has closed and the reader has had the end of its stream. */
void sdsc_link_close(sdsc_link *link);

/* End the session now, and tell the peer. */
void sdsc_link_abort(sdsc_link *link);

#ifdef __cplusplus
}
#endif

#endif
