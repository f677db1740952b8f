/* Selective-repeat ARQ. The rules that comments name are those of "Retransmission" in docs/format.md.
 *
 * Sending goes in *rounds*: the first hole that the peer has reported, then new data, and then a poll. No data follows
 * until a poll is answered. So an answer covers all that was ever sent, and whatever it lacks is lost. Timers never
 * resend data: they only poll again.
 *
 * Receiving needs no buffer: a frame that continues the stream goes from the decoder straight to the reader. The
 * receive window keeps what comes behind a lost frame, and what the reader has left. Anything that does not fit is
 * dropped, and the peer sends it again.
 *
 *     the buffer:  send window | encoder | decoder | receive window | a mark for each byte that is in that window
 */
#include "sdsc_private.h"

#if SDSC_WITH_RETRANSMIT

enum { KIND_CONTROL = 3, KIND_RESENT = 4 };
enum { DATA_KINDS = 1 << KIND_PLAIN | 1 << KIND_GUARDED | 1 << KIND_RESENT }; /* a set; parity is of no use here */
enum { POLL = 1, ANSWER = 2, BUSY = 4, CLOSED = 16, ABORTED = 32, CONTINUES = 64 }; /* a control frame's flags */

/* A control frame's fields. The ranges follow them. */
enum { FLAGS, SESSION, PEER, POLL_NUMBER, ECHO, RECEIVED, ROOM, FIELDS };
enum { FIELDS_SIZE = 17 };
static const uint8_t field_sizes[FIELDS] = {1, 3, 3, 2, 2, 4, 2};

/* How far the end of the peer's stream has got. */
enum { NOT_ARRIVED, END_ARRIVED, END_READ };

enum {
    NOBODY = 0,          /* the session of a peer that has not been heard */
    ROOM_SHIFT = 10,     /* room is counted in KiB */
    DIGIT_BITS = 7,      /* in each byte of a length in the ranges */
    MORE_DIGITS = 0x80,  /* says that another such byte follows */
    LONGEST_RANGE = 6,   /* two lengths within a window */
    SMALLEST_BLOCK = 46, /* a host's control frame may be this long, whatever its block size */
    SMALLEST_RESEND = 16,
    FINAL_COPIES = 3,             /* of the last control frame, which nothing acknowledges */
    LONGEST_WAITS_PER_TIMEOUT = 8 /* so at least four polls go unanswered before the link is given up */
};

/* ---- The receive window. A place counts from its start. ---- */

static size_t index_of(const sdsc_link *link, size_t place)
{
    return ((size_t)link->delivered + place) & (link->ring_size - 1);
}

static uint8_t *marks_at(const sdsc_link *link, size_t index) { return link->ring + link->ring_size + index / 8; }
static uint8_t bit_of(size_t index) { return (uint8_t)(1 << index % 8); }

/* The end of the run of bytes that are here, or that are missing, which starts at this place. */
static size_t end_of_run(const sdsc_link *link, size_t place, bool is_here)
{
    for (; place < link->furthest; place++) {
        size_t index = index_of(link, place);
        if ((*marks_at(link, index) >> index % 8 & 1) != is_here)
            break;
    }
    return place;
}

static void store(sdsc_link *link, size_t place, uint8_t byte)
{
    size_t index = index_of(link, place);
    link->ring[index] = byte;
    *marks_at(link, index) |= bit_of(index);
    if (place >= link->furthest)
        link->furthest = place + 1;
}

/* Give the reader the stream's next bytes, and move the window past what it takes. Returns whether it took all. */
static bool offer(sdsc_link *link, const uint8_t *data, size_t size)
{
    if (link->is_closed)
        return false;
    for (size_t taken = link->config->read(link->config->context, data, size); taken && size; taken--, size--) {
        if (link->furthest) {
            size_t index = index_of(link, 0);
            *marks_at(link, index) &= (uint8_t)~bit_of(index);
            link->furthest--;
        }
        if (link->held)
            link->held--;
        link->delivered++;
    }
    return !size;
}

static void offer_window(sdsc_link *link)
{
    while ((link->held = end_of_run(link, link->held, true)) != 0) {
        size_t index = index_of(link, 0), until_wrap = link->ring_size - index;
        if (!offer(link, link->ring + index, link->held < until_wrap ? link->held : until_wrap))
            return;
    }
    /* Say that there is room, unless the last control frame did. That also makes a session's first poll. */
    if (!link->room)
        link->needs_poll = true;
    if (link->peer_end == END_ARRIVED) {
        link->peer_end = END_READ;
        offer(link, link->ring, 0);
    }
}

/* ---- The session ---- */

/* Mix a value into the random state. Until the peer is heard, this also draws our session number anew. The last draw
 * mixes in the CRC of the peer's first frame, which depends on its random session and its count of polls. So a poor
 * seed, or one that comes twice, does not bring back an earlier session, whose frames would pass for ours. The session
 * number's low 17 bits are our stream number. */
static void stir(sdsc_link *link, uint32_t value)
{
    uint32_t random = (link->random * WHITENING_STEP + value + 1) * WHITENING_STEP;
    link->random = random ^ random >> 16;
    if (link->peer == NOBODY)
        link->session = random >> 8 | SDSC_LIVE_STREAM(0);
}

static uint32_t own_stream(const sdsc_link *link) { return link->session & STREAM_MASK; }

/* A peer that has closed takes nothing more, not even our end frame. */
static bool is_busy(const sdsc_link *link) { return link->written && !(link->peer_flags & CLOSED); }

/* A closed end owes acknowledgements only to a peer whose stream it has taken whole. */
static bool is_waiting(const sdsc_link *link)
{
    return is_busy(link) || (link->peer_flags & BUSY && (!link->is_closed || link->peer_end != NOT_ARRIVED));
}

/* ---- Sending ---- */

static uint32_t prefix_of(const sdsc_link *link, uint32_t kind)
{
    return kind << KIND_SHIFT | own_stream(link) << STREAM_SHIFT;
}

/* Ranges that do not fit are left out, so that the peer takes them for lost. With the flag MORE it would wait to hear
 * of them, and a small frame has no room for even one. */
static size_t put_ranges(const sdsc_link *link, uint8_t *payload)
{
    size_t size = FIELDS_SIZE, place = link->held;
    for (bool is_here = false; place < link->furthest; is_here = !is_here) {
        if (!is_here && size + LONGEST_RANGE > link->encoder.capacity)
            break;
        size_t length = end_of_run(link, place, is_here) - place;
        for (place += length; length >= MORE_DIGITS; length >>= DIGIT_BITS)
            payload[size++] = (uint8_t)(length | MORE_DIGITS);
        payload[size++] = (uint8_t)length;
    }
    return size;
}

static void send_control(sdsc_link *link, unsigned flags)
{
    if (flags & POLL) {
        link->poll++;
        link->unanswered++;
    }
    /* A window of less than 1 KiB offers that much while it is empty, and counts on the reader to take it. */
    link->room = (uint8_t)((link->ring_size - link->held) >> ROOM_SHIFT);
    if (!link->room && !link->held)
        link->room = 1;
    link->needs_answer = link->needs_poll = false;
    /* Behind a bare answer our round goes on, so the peer of a half-duplex line must not take its turn. */
    if (is_busy(link))
        flags |= flags == ANSWER && link->peer_room ? BUSY | CONTINUES : BUSY;
    uint32_t fields[FIELDS];
    fields[FLAGS] = flags | (link->is_closed ? CLOSED : 0);
    fields[SESSION] = link->session;
    fields[PEER] = link->peer;
    fields[POLL_NUMBER] = link->poll;
    fields[ECHO] = link->echo;
    fields[RECEIVED] = link->delivered + (uint32_t)link->held + (link->peer_end != NOT_ARRIVED);
    fields[ROOM] = link->room;
    uint8_t *next = link->encoder.payload;
    for (int i = 0; i < FIELDS; next += field_sizes[i++])
        sdsc_put_number(next, field_sizes[i], fields[i]);
    sdsc_send_alone(&link->encoder, prefix_of(link, KIND_CONTROL), 0, put_ranges(link, link->encoder.payload));
}

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

/* Send the next frame of this round. Returns false if there is none. */
static bool send_data(sdsc_link *link)
{
    size_t place = link->resent, length = least(link->lost - place, link->resend_size);
    uint32_t kind = KIND_RESENT;
    if (length) {
        link->resent += length;
    } else {
        size_t limit = link->written < link->peer_room ? link->written : (size_t)link->peer_room;
        place = link->sent;
        if (place >= limit)
            return false;
        length = least(limit - place, link->encoder.capacity);
        link->sent += length;
        kind = KIND_PLAIN;
    }
    link->needs_poll = true;
    link->backoff = 0;
    if (link->is_end_queued)
        length = 0;
    sdsc_copy(link->encoder.payload, link->config->buffer + place, length);
    uint32_t offset = link->acknowledged + (uint32_t)place;
    uint32_t offset_top = SDSC_WITH_BYTE_MODE ? (link->laps + (uint32_t)(offset < place)) & OFFSET_TOP_MASK : 0;
    sdsc_send_alone(&link->encoder, prefix_of(link, kind) | offset_top, offset, length);
    return true;
}

/* A closed end that has nothing left to send is only staying for the peer's sake, so nothing can fail it any more. */
static void end_session(sdsc_link *link, sdsc_link_state cause)
{
    if (link->outcome)
        return;
    link->outcome = (uint8_t)cause;
    if (link->is_closed && !is_busy(link))
        link->outcome = sdsc_link_unacknowledged(link) ? SDSC_LINK_REFUSED : SDSC_LINK_CLOSED;
    link->is_closed = true;
    for (int i = 0; i < FINAL_COPIES; i++)
        send_control(link, cause == SDSC_LINK_CLOSED ? 0 : ABORTED);
}

/* ---- Receiving ---- */

static void take_data(sdsc_link *link, const sdsc_frame *frame)
{
    uint32_t behind = (link->delivered - frame->offset) & frame->offset_mask;
    if (behind < frame->length && !link->held)
        offer(link, frame->payload + behind, frame->length - (size_t)behind);
    for (size_t i = 0;; i++) {
        uint32_t place = (frame->offset + (uint32_t)i - link->delivered) & frame->offset_mask;
        /* An end behind a hole is dropped. It comes again with the bytes that were lost. */
        if (!frame->length && place == link->held)
            link->peer_end = END_ARRIVED;
        if (i == frame->length || link->is_closed)
            break;
        if (place < link->ring_size)
            store(link, (size_t)place, frame->payload[i]);
    }
    offer_window(link);
}

/* The first length in a control frame's ranges, or `most` if that is less or there is none. */
static size_t first_hole(const uint8_t *next, const uint8_t *end, size_t most)
{
    for (uint32_t length = 0, weight = 1; next != end; weight <<= DIGIT_BITS) {
        length += (*next & (MORE_DIGITS - 1u)) * weight;
        if (*next++ < MORE_DIGITS)
            return length < most ? (size_t)length : most;
    }
    return most;
}

/* Forget the bytes that the peer has acknowledged. */
static void start_round(sdsc_link *link, size_t acknowledged)
{
    link->acknowledged += (uint32_t)acknowledged;
    if (SDSC_WITH_BYTE_MODE && link->acknowledged < acknowledged)
        link->laps++;
    /* A short frame has fewer errors. So resent frames shrink while the first of them keeps getting lost. */
    bool was_fruitless = link->resent && !acknowledged;
    link->resend_size = was_fruitless ? (link->resend_size + SMALLEST_RESEND) / 2 : link->encoder.capacity;
    if (acknowledged)
        link->is_timing = false;
    link->written -= acknowledged;
    link->sent -= acknowledged;
    link->resent = link->unanswered = 0;
    sdsc_copy(link->config->buffer, link->config->buffer + acknowledged, link->written);
}

static void take_control(sdsc_link *link, const sdsc_frame *frame, uint32_t stream)
{
    uint32_t fields[FIELDS];
    const uint8_t *next = frame->payload;
    for (int i = 0; i < FIELDS; next += field_sizes[i++])
        fields[i] = sdsc_get_number(next, field_sizes[i]);
    if (fields[SESSION] == link->session)
        return; /* our own echo */
    stir(link, frame->check);
    if (!link->peer_stream)
        link->peer = fields[SESSION];
    unsigned flags = (unsigned)fields[FLAGS];
    bool names_us = fields[PEER] == link->session;
    bool is_answer = (uint16_t)(link->poll - fields[ECHO]) < link->unanswered;
    if (fields[SESSION] != link->peer) {
        /* The frame may be stale. So we poll, and take it for a restart only if that session answers (rule 7). */
        if (flags & POLL)
            link->needs_poll = true;
        if (names_us && is_answer)
            end_session(link, SDSC_LINK_RESTARTED);
        return;
    }
    if (flags & POLL) {
        link->echo = (uint16_t)fields[POLL_NUMBER];
        link->needs_answer = true;
    }
    uint32_t acknowledged = fields[RECEIVED] - link->acknowledged;
    if (!names_us || acknowledged > link->sent)
        return;
    /* While either end may send no data, a sign of life is all the progress that there can be. */
    if (!link->peer_room || !link->room)
        link->is_timing = false;
    link->peer_room = fields[ROOM] << ROOM_SHIFT;
    link->peer_stream = stream;
    /* Only an answer ends a round, or the word of a closed peer, which is final. Any other frame may be stale, and must
     * not say that the peer needs no more from us (rule 6). If the peer's turn goes on, its last frame answers again. */
    bool is_current = is_answer || flags & CLOSED;
    if (is_current && !(flags & CONTINUES)) {
        link->peer_flags &= (uint8_t)~BUSY;
        start_round(link, (size_t)acknowledged);
        link->lost = first_hole(next, frame->payload + frame->length, link->sent);
    }
    link->peer_flags = (uint8_t)(link->peer_flags | flags);
}

static void on_event(void *context, const sdsc_event *event)
{
    sdsc_link *link = (sdsc_link *)context;
    if (event->type != SDSC_UNSUPPORTED) {
        /* The only other event is SDSC_TOO_LARGE. Before we are connected, that frame may be left from another run. */
        if (link->peer_stream)
            end_session(link, SDSC_LINK_TOO_LARGE);
        return;
    }
    const sdsc_frame *frame = (const sdsc_frame *)(const void *)event->data;
    uint32_t kind = frame->prefix >> KIND_SHIFT, stream = frame->prefix >> STREAM_SHIFT & STREAM_MASK;
    if (kind == KIND_CONTROL) {
        if (frame->length >= FIELDS_SIZE)
            take_control(link, frame, stream);
    } else if (DATA_KINDS >> kind & 1 && stream != own_stream(link)) {
        /* Data of an unknown stream counts too. Our polls then show a sender that has no link with us its mistake. */
        link->peer_flags |= BUSY;
        if (stream && stream == link->peer_stream) {
            link->is_timing = false;
            if (link->peer_end == NOT_ARRIVED)
                take_data(link, frame);
        }
    }
}

/* ---- The program's side ---- */

bool sdsc_link_init(sdsc_link *link, const sdsc_link_config *config, uint32_t seed)
{
    sdsc_clear(link, sizeof *link);
    link->config = config;
    link->random = seed;
    link->outcome = SDSC_LINK_UNUSABLE;
    size_t block_size = config->frames.block_size, ring_size = link->ring_size = config->receive_window;
    bool is_ring_valid = !(ring_size & ((ring_size - 1) | 7)); /* 0, or a power of two that fills its bytes of marks */
    if (block_size < SMALLEST_BLOCK || !is_ring_valid ||
        config->buffer_size < SDSC_LINK_BUFFER(block_size, (uint32_t)ring_size, config->send_window))
        return false;
    /* This refuses parity as well, which would need more than one block. */
    uint8_t *next = config->buffer + config->send_window;
    if (!sdsc_encoder_init(&link->encoder, &config->frames, 0, next, block_size, config->send, config->context))
        return false;
    next += block_size;
    link->ring = next + SDSC_DECODER_BUFFER(block_size);
    sdsc_decoder_init(&link->decoder, next, SDSC_DECODER_BUFFER(block_size), on_event, link);
    link->decoder.phase = PASSING_FRAMES;
    sdsc_clear(marks_at(link, 0), link->ring_size / 8);
    link->outcome = 0;
    return true;
}

void sdsc_link_reopen(sdsc_link *link) { sdsc_link_init(link, link->config, link->random); }

size_t sdsc_link_write(sdsc_link *link, const void *data, size_t size)
{
    if (link->is_finished || link->outcome)
        return 0;
    size = least(size, link->config->send_window - link->written);
    sdsc_copy(link->config->buffer + link->written, (const uint8_t *)data, size);
    link->written += size;
    return size;
}

size_t sdsc_link_unacknowledged(const sdsc_link *link) { return link->is_end_queued ? 0 : link->written; }

void sdsc_link_finish(sdsc_link *link) { link->is_finished = true; }

void sdsc_link_close(sdsc_link *link)
{
    sdsc_link_finish(link);
    if (!link->is_closed)
        link->needs_poll = link->is_closed = true;
}

void sdsc_link_abort(sdsc_link *link) { end_session(link, SDSC_LINK_ABORTED); }

/* Whether the line has been quiet for long enough to poll again. The wait doubles each time, and is stretched by a
 * random share, or else two ends of a half-duplex line could collide for ever. An end that only receives waits as long
 * as it can, since its peer will speak first. */
static bool is_probe_due(sdsc_link *link, uint32_t now)
{
    uint32_t wait = link->config->retry_ms + link->backoff;
    uint32_t longest = link->config->timeout_ms / LONGEST_WAITS_PER_TIMEOUT;
    if (wait > longest || !(link->written || link->is_closed))
        wait = longest;
    if (now - link->quiet_since <= wait + (wait * (link->random & 0xFF) >> 8))
        return false;
    link->backoff += wait;
    return true;
}

sdsc_link_state sdsc_link_run(sdsc_link *link, uint32_t now)
{
    offer_window(link);
    /* The end follows when all data is acknowledged. It then has the send window to itself, as one byte. */
    if (link->is_finished && !link->is_end_queued && !link->written) {
        link->is_end_queued = true;
        link->written = 1;
    }
    if (link->peer_flags & CLOSED && link->peer_end == END_READ)
        link->is_closed = true;
    if (link->peer_flags & ABORTED)
        sdsc_link_abort(link);
    if (!link->is_timing)
        link->progress_at = link->quiet_since = now;
    link->is_timing = is_waiting(link);
    if (!link->is_timing) {
        if (link->is_closed)
            end_session(link, SDSC_LINK_CLOSED);
    } else if (now - link->progress_at > link->config->timeout_ms) {
        end_session(link, link->unanswered > 1 ? SDSC_LINK_DEAD : SDSC_LINK_STALLED);
    }
    if (link->outcome)
        return (sdsc_link_state)link->outcome;

    if (!link->needs_answer) {
        if (is_busy(link) && link->peer_room && !link->unanswered && send_data(link))
            return SDSC_LINK_SENDING;
        if (!link->needs_poll && !(link->is_timing && is_probe_due(link, now)))
            return link->is_timing || link->held ? SDSC_LINK_WAITING : SDSC_LINK_IDLE;
    }
    /* An answer carries any poll that is due or unanswered, since behind it a half-duplex line is the peer's. That is
     * also how we get named (rule 1). Only a poll puts off the next probe. If bare answers did too, a peer with a short
     * keepalive would never be asked whether it is still busy, and would seem to have stalled. */
    unsigned flags = ANSWER;
    if (!link->needs_answer || link->needs_poll | link->unanswered) {
        flags = link->needs_answer ? ANSWER | POLL : POLL;
        link->quiet_since = now;
    }
    stir(link, now);
    send_control(link, flags);
    return SDSC_LINK_SENDING;
}

#endif
