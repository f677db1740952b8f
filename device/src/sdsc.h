/* sdsc: frames that survive a lost or added byte plus a wrong one, for microcontrollers.
 *
 * This is freestanding C99, with no heap, no global state and no C library. Compile the .c files beside this header.
 * docs/device.md is the manual, and docs/format.md specifies the wire.
 *
 * All memory is the caller's. One encoder or decoder must not be used from two contexts at once, or from inside its
 * own callback. A decoder's handler may use an encoder. Only sdsc_queue_put is meant for an interrupt.
 */
#ifndef SDSC_H
#define SDSC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Define any of these as 0 when you compile the library, to leave its code out. No struct depends on them. */
#ifndef SDSC_WITH_BYTE_MODE
#define SDSC_WITH_BYTE_MODE 1
#endif
#ifndef SDSC_WITH_COMPACT_MODE
#define SDSC_WITH_COMPACT_MODE 1
#endif
#ifndef SDSC_WITH_PARITY /* Sending it. A decoder always reads streams that have parity. */
#define SDSC_WITH_PARITY 1
#endif
#ifndef SDSC_WITH_RETRANSMIT
#define SDSC_WITH_RETRANSMIT 1
#endif

/* The bytes of buffer that an encoder needs, and that a decoder needs for frames of up to `block_size` bytes. */
#define SDSC_ENCODER_BUFFER(block_size, parity) ((size_t)(block_size) * (1 + (parity)))
/* A decoder keeps 5 bytes before a frame and 1 behind it, and has room for the longest header and a byte more. */
#define SDSC_DECODER_BUFFER(block_size) ((size_t)((block_size) < 43 ? 43 : (block_size)) + 6)

/* Stream numbers. A reader sees a restart by the new number, so it MUST change with every start: take a hardware
 * random number, or count the boots in flash or EEPROM. On a bus, give each sender a node from 0 to 255. */
#define SDSC_LIVE_STREAM(random) (UINT32_C(0x10000) | (uint16_t)(random))
#define SDSC_NODE_STREAM(node, boots) ((uint32_t)(uint8_t)(node) << 8 | (uint8_t)(boots))

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Sending ---- */

typedef enum { SDSC_BYTE, SDSC_COMPACT } sdsc_mode;

typedef struct {
    sdsc_mode mode;
    uint16_t block_size; /* A full frame on the wire: 64 to 1062 bytes in byte mode, 32 to 128 in compact mode. */
    uint8_t parity;      /* Parity frames behind each group: 0 to 8. */
    uint8_t group;       /* Data frames in a group: 1 to 64. It is ignored without parity. */
} sdsc_config;

/* Gets one whole frame. The bytes are valid until it returns. */
typedef void (*sdsc_sender)(void *context, const uint8_t *frame, size_t size);

/* Its members are private. */
typedef struct {
    uint8_t mode, parity, group;
    uint8_t group_frames; /* sent since the last parity */
    uint8_t row;          /* with `column`, where the next byte lies in its group */
    uint8_t head_size;    /* what a full frame has before its payload, in byte mode */
    uint8_t offset_high;  /* what lies above the 32 bits of `offset` */
    bool is_open;
    sdsc_sender send;
    void *context;
    uint8_t *payload; /* in the buffer, behind room for a tag and a header */
    uint8_t *shards;  /* `parity` rows of `capacity` bytes */
    size_t capacity;  /* the data in a full frame */
    size_t pending;   /* the data that waits in `payload` */
    size_t column;
    uint32_t stream, offset, group_check;
} sdsc_encoder;

/* Start a stream. Returns false if a setting is out of range or compiled out, or if the buffer is too small. */
bool sdsc_encoder_init(sdsc_encoder *encoder, const sdsc_config *config, uint32_t stream, uint8_t *buffer,
                       size_t buffer_size, sdsc_sender send, void *context);

/* Take data, and send each frame that it fills. Returns false, and takes nothing, if no stream is open. */
bool sdsc_write(sdsc_encoder *encoder, const void *data, size_t size);

/* Send all that was written, in a short frame if need be. */
void sdsc_flush(sdsc_encoder *encoder);

/* Flush, and send parity for the frames that have none yet. Call it before a long silence. */
void sdsc_protect(sdsc_encoder *encoder);

/* Send the rest, and the end frame. Another stream needs sdsc_encoder_init, with a new number. */
void sdsc_finish(sdsc_encoder *encoder);

/* ---- Receiving ---- */

typedef enum {
    SDSC_DATA,       /* `length` bytes at `data` passed their check. They are valid until the handler returns. */
    SDSC_GAP,        /* `length` bytes are lost for good. If it is 0, frames were dropped that may have been new. */
    SDSC_END,        /* The sender finished its stream. */
    SDSC_RESTART,    /* The stream broke off at `offset`, with an unknown loss. Another follows, from offset 0. */
    SDSC_TOO_LARGE,  /* A frame of `length` bytes does not fit the buffer: lower the sender's block size. */
    SDSC_UNSUPPORTED /* The sender uses retransmit, which needs an sdsc_link, or a later format. */
} sdsc_event_type;

typedef struct {
    sdsc_event_type type;
    uint32_t offset; /* How far the current stream had got, gaps included, modulo 2^32. */
    uint32_t length;
    const uint8_t *data;
} sdsc_event;

typedef void (*sdsc_handler)(void *context, const sdsc_event *event);

typedef struct {
    uint32_t wire_bytes; /* that were fed */
    uint32_t frames;     /* that passed their check, of any kind and sender */
    uint32_t repaired;   /* of those frames */
    uint32_t too_large;  /* frames that did not fit the buffer */
    uint32_t lost_bytes; /* in gaps */
} sdsc_stats;

/* A decoder knows a repeat of any of so many last data frames. */
enum { SDSC_RECENT_FRAMES = 8 };

/* Read or reset `stats` as you like, and read `stream` in a handler. The other members are private. */
typedef struct {
    uint8_t phase;    /* of the stream */
    bool is_idle;     /* no byte has come since sdsc_idle */
    uint8_t doubt;    /* whether frames that were dropped as old may have been new */
    uint8_t newest;   /* counts the frames, to index `recent` */
    uint8_t *wire;    /* the buffer */
    size_t fill;      /* how much it holds */
    size_t awaited;   /* the fill at which the search goes on */
    size_t size;      /* of the buffer */
    size_t frame_end; /* of the last good frame, in the buffer */
    sdsc_handler handler;
    void *context;
    uint32_t stream;          /* the current stream's number */
    uint32_t next;            /* its first offset that is neither delivered nor reported lost */
    uint32_t first_check;     /* the CRC of its first frame */
    uint32_t too_large_check; /* the CRC of the last frame that did not fit, to count it once */
    uint32_t echo, node;      /* the filters */
    sdsc_stats stats;
    uint32_t recent[SDSC_RECENT_FRAMES]; /* their CRCs */
} sdsc_decoder;

/* It reads every mode that is compiled in, with or without parity. Returns false if the buffer is too small. */
bool sdsc_decoder_init(sdsc_decoder *decoder, uint8_t *buffer, size_t buffer_size, sdsc_handler handler, void *context);

/* Take bytes from the line, in pieces of any size. In frame lock, an intact frame is delivered with its last byte. */
void sdsc_feed(sdsc_decoder *decoder, const void *bytes, size_t size);

/* Say that the line has gone quiet, or that a packet has ended. A damaged frame, or one behind noise, may be waiting
 * for bytes that will never come, and this delivers it. A call in the middle of a frame costs time but loses nothing,
 * and further calls cost nothing until more is fed. */
void sdsc_idle(sdsc_decoder *decoder);

/* On a shared line: pass over the stream with this number, which is one's own; or over all senders but this node. */
void sdsc_ignore_echo(sdsc_decoder *decoder, uint32_t stream);
void sdsc_listen_to(sdsc_decoder *decoder, uint8_t node);

/* ---- From an interrupt to the main loop ---- */

/* An index must be read and written in one instruction. */
#if SIZE_MAX > 0xFFFF
typedef size_t sdsc_queue_index;
#else
typedef uint8_t sdsc_queue_index;
#endif

/* A ring for one writer and one reader on the same core. It needs no lock. Only `overruns` is public. */
typedef struct {
    volatile uint8_t *bytes;
    sdsc_queue_index last; /* the highest index */
    volatile sdsc_queue_index head, tail;
    volatile sdsc_queue_index overruns; /* bytes that found it full; the count stops at its maximum */
} sdsc_queue;

/* It holds one byte less than the buffer. Where size_t has 16 bits, at most 256 bytes of the buffer are used.
 * Returns false if the buffer has less than 2 bytes. */
bool sdsc_queue_init(sdsc_queue *queue, uint8_t *buffer, size_t buffer_size);

/* For the interrupt. Returns false if the queue is full: to the decoder, that byte is one more deletion. */
bool sdsc_queue_put(sdsc_queue *queue, uint8_t byte);

/* For the main loop: feed what was in the queue when the call began. Returns whether there was anything. */
bool sdsc_drain(sdsc_decoder *decoder, sdsc_queue *queue);

#ifdef __cplusplus
}
#endif

#include "sdsc_link.h"

#endif
