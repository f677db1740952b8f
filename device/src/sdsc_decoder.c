/* Finds frames in the bytes from the line, and turns them into events.
 *
 * The buffer holds the wire from the first place where a frame may still be. The search looks at one *window* of it:
 *
 *     | 5 bytes of history | 4 bytes ahead | ...
 *                          ^ a damaged tag may end here
 *                                          ^ an intact tag may end here
 *
 * After a good frame, the history is that frame's last bytes. So on a clean line the next tag is right ahead, and only
 * the CRC is computed. Otherwise the window moves on byte by byte. It starts that early because a frame which lost a
 * byte may have borrowed one from the next.
 *
 * A possible frame that is not yet whole holds the window until it is. No length is trusted: if the frame then fails,
 * the search goes on inside it. When the line is idle, the search also looks behind such a frame, but drops it only if
 * it finds a good one there.
 */
#include "sdsc_private.h"

enum { WINDOW = HISTORY + TAG_SIZE };
enum { NO_DOUBT, SLIGHT_DOUBT, STRONG_DOUBT }; /* see doubt_after */

#define NO_FILTER UINT32_MAX
#define LIVE SDSC_LIVE_STREAM(0) /* the bit that marks a random stream number */
/* A frame from further back is no repeat. More likely, a gap was too long for a compact frame's offset. */
#define OLDEST_REPEAT UINT32_C(32768)
#define GROUP_SIZE_MASK ((UINT32_C(1) << GROUP_SIZE_BITS) - 1)
#define NODE_SHIFT 8 /* as in SDSC_NODE_STREAM */

bool sdsc_decoder_init(sdsc_decoder *decoder, uint8_t *buffer, size_t buffer_size, sdsc_handler handler, void *context)
{
    sdsc_clear(decoder, sizeof *decoder);
    if (buffer_size < SDSC_DECODER_BUFFER(0))
        return false;
    sdsc_clear(buffer, buffer_size);
    decoder->wire = buffer;
    decoder->size = buffer_size;
    decoder->fill = HISTORY;
    decoder->awaited = WINDOW;
    decoder->handler = handler;
    decoder->context = context;
    decoder->echo = decoder->node = NO_FILTER;
    return true;
}

void sdsc_ignore_echo(sdsc_decoder *decoder, uint32_t stream) { decoder->echo = stream; }

void sdsc_listen_to(sdsc_decoder *decoder, uint8_t node) { decoder->node = node; }

/* ---- From frames to events ---- */

static void report(sdsc_decoder *decoder, sdsc_event_type type, uint32_t length, const uint8_t *data)
{
    sdsc_event event;
    event.type = type;
    event.offset = decoder->next;
    event.length = length;
    event.data = data;
    decoder->handler(decoder->context, &event);
}

/* No CRC has judged this frame, so the stream does not move. Its data shows as a gap at the next good frame. */
void sdsc_report_too_large(sdsc_decoder *decoder, uint32_t size, uint32_t check)
{
    if (check == decoder->too_large_check)
        return;
    decoder->too_large_check = check;
    decoder->stats.too_large++;
    report(decoder, SDSC_TOO_LARGE, size, NULL);
}

/* Whether a frame with the current stream's number belongs to a new stream even so. A number that is not live comes
 * from the data or from a node, and may well come twice. */
static bool starts_over(const sdsc_decoder *decoder, const sdsc_frame *frame, uint32_t behind)
{
    bool has_ended = decoder->phase == STREAM_ENDED;
    /* Offsets wrap, so a frame lies at the nearer of two distances: behind what is expected, or ahead of it. */
    if (behind > frame->offset_mask / 2)
        return has_ended;
    if (behind > OLDEST_REPEAT)
        return true;
    if (!frame->length)
        return false;
    bool is_live = decoder->stream & LIVE;
    if (has_ended && (!is_live || !behind))
        return true;
    if (!behind)
        return false;
    /* A sender cuts its frames only once, so a repeat cannot hold both old and new data. */
    if (frame->length > behind)
        return true;
    /* A frame at offset 0 is a repeat if it is the same as before and, unless the stream is live, no other has come. */
    return behind == decoder->next && (frame->check != decoder->first_check || (!is_live && behind > frame->length));
}

/* Data that lies behind is dropped. But it may be new, and only seem old: after a gap of just under a whole
 * period of the offsets, or after a restart with the same number whose first frame was lost. So unless it is known for
 * a repeat, it raises a doubt, which ends in one of three ways:
 *
 * - A known repeat follows. The link is replaying old frames, and nothing is reported.
 * - The stream goes on in sequence. Any single frame may be a late one, so only a strong doubt is reported.
 * - The line falls idle. Nothing may ever settle the doubt, so it is reported.
 */
static uint8_t doubt_after(const sdsc_decoder *decoder, const sdsc_frame *frame, uint32_t behind)
{
    for (size_t i = 0; i < SDSC_RECENT_FRAMES; i++)
        if (decoder->recent[i] == frame->check)
            return NO_DOUBT;
    bool replaces_the_last_frame = frame->length == behind;
    return decoder->doubt || replaces_the_last_frame ? STRONG_DOUBT : SLIGHT_DOUBT;
}

/* Take a frame that lies where the stream has got to, or further on. */
static void advance(sdsc_decoder *decoder, const sdsc_frame *frame)
{
    uint32_t lost = (frame->offset - decoder->next) & frame->offset_mask;
    decoder->stats.lost_bytes += lost;
    if (lost || decoder->doubt == STRONG_DOUBT)
        report(decoder, SDSC_GAP, lost, NULL);
    decoder->next += lost;
    decoder->doubt = NO_DOUBT;
    if (frame->length) {
        decoder->recent[decoder->newest++ % SDSC_RECENT_FRAMES] = frame->check;
        if (!decoder->next)
            decoder->first_check = frame->check;
        report(decoder, SDSC_DATA, (uint32_t)frame->length, frame->payload);
        decoder->next += (uint32_t)frame->length;
    }
}

/* Report what a good frame shows: a restart, a gap before it, its data, and the end. */
static void place_frame(sdsc_decoder *decoder, const sdsc_frame *frame, uint32_t stream, bool is_end)
{
    uint32_t behind = (decoder->next - frame->offset) & frame->offset_mask;
    if (decoder->phase == NO_STREAM_YET || stream != decoder->stream || starts_over(decoder, frame, behind)) {
        if (decoder->phase == STREAM_OPEN)
            report(decoder, SDSC_RESTART, 0, NULL);
        decoder->phase = STREAM_OPEN;
        decoder->stream = stream;
        decoder->next = behind = 0;
    }
    bool lies_behind = behind && behind <= OLDEST_REPEAT;
    if (!lies_behind)
        advance(decoder, frame);
    else if (frame->length)
        decoder->doubt = doubt_after(decoder, frame, behind);
    if (is_end && (lies_behind || decoder->phase == STREAM_OPEN)) {
        /* An end before data that was delivered shows that two streams had one number. */
        report(decoder, lies_behind ? SDSC_RESTART : SDSC_END, 0, NULL);
        decoder->phase = STREAM_ENDED;
    }
}

static void take_frame(sdsc_decoder *decoder, sdsc_frame *frame)
{
    uint32_t kind = frame->prefix >> KIND_SHIFT, stream = frame->prefix >> STREAM_SHIFT & STREAM_MASK;
    bool is_end = !frame->length;
    if (stream == decoder->echo || (decoder->node != NO_FILTER && stream >> NODE_SHIFT != decoder->node))
        return;
    if (kind > KIND_PARITY || (SDSC_WITH_RETRANSMIT && decoder->phase == PASSING_FRAMES)) {
        report(decoder, SDSC_UNSUPPORTED, 0, (const uint8_t *)frame);
        return;
    }
    if (kind == KIND_PARITY) {
        if (frame->length < DESCRIPTOR_SIZE)
            return; /* a tie, which only matters in a file */
        /* Nothing is rebuilt here. But a parity frame tells how far the stream has got, and so shows a loss early. */
        uint32_t shape = sdsc_get_number(frame->payload, 4);
        is_end = shape >> LAST_GROUP_SHIFT;
        frame->offset += shape & GROUP_SIZE_MASK;
        frame->length = 0;
    }
    place_frame(decoder, frame, stream, is_end);
}

bool sdsc_accept(sdsc_decoder *decoder, sdsc_frame *frame, uint32_t crc, const uint8_t *end)
{
    size_t length = frame->length, skipped_rounds = 0;
    sdsc_whiten(frame->payload, length, frame->check);
    bool is_good = sdsc_crc(crc, frame->payload, length) == frame->check;
    if (is_good) {
        decoder->stats.frames++;
        decoder->frame_end = (size_t)(end - decoder->wire);
        take_frame(decoder, frame);
        skipped_rounds = length > HISTORY ? (length - HISTORY) / 4 : 0;
    }
    /* Put back what the search will read again: all of a bad frame, and the history at the end of a good one.
     * The whitening goes in rounds of four bytes, so it can start again at any of those. */
    sdsc_whiten(frame->payload + 4 * skipped_rounds, length - 4 * skipped_rounds,
                frame->check + (uint32_t)skipped_rounds * WHITENING_STEP);
    return is_good;
}

/* ---- From bytes to frames ---- */

bool sdsc_has(sdsc_decoder *decoder, const uint8_t *start, size_t size)
{
    size_t end = (size_t)(start - decoder->wire) + size;
    if (end > decoder->fill && end < decoder->awaited)
        decoder->awaited = end;
    return end <= decoder->fill;
}

bool sdsc_is_ripe(sdsc_decoder *decoder, const uint8_t *start, size_t size)
{
    return sdsc_has(decoder, start, size + 1) || (decoder->is_idle && sdsc_has(decoder, start, size - 1));
}

static bool read_intact(sdsc_decoder *decoder, uint8_t *start)
{
#if SDSC_WITH_COMPACT_MODE
    if (sdsc_compact_read_intact(decoder, start))
        return true;
#endif
#if SDSC_WITH_BYTE_MODE
    if (sdsc_byte_read_intact(decoder, start))
        return true;
#endif
    return false;
}

static bool read_damaged(sdsc_decoder *decoder, uint8_t *start)
{
#if SDSC_WITH_COMPACT_MODE
    if (sdsc_compact_read_damaged(decoder, start))
        return true;
#endif
#if SDSC_WITH_BYTE_MODE
    if (sdsc_byte_read_damaged(decoder, start))
        return true;
#endif
    return false;
}

/* Whether `sdsc_has` has found bytes missing since the search began, or since its last good frame. */
static bool is_waiting(const sdsc_decoder *decoder) { return decoder->awaited != SIZE_MAX; }

static bool read_window(sdsc_decoder *decoder, uint8_t *window)
{
    if (!sdsc_has(decoder, window, WINDOW))
        return false;
    if (read_intact(decoder, window + WINDOW))
        return true;
    /* While an intact frame may still be arriving, repair waits for it, unless the line is idle. */
    if ((is_waiting(decoder) && !decoder->is_idle) || !read_damaged(decoder, window + HISTORY))
        return false;
    decoder->stats.repaired++;
    return true;
}

/* Move the window as far as the bytes allow, and drop those that it has left for good. */
static void search(sdsc_decoder *decoder)
{
    size_t at = 0, kept = 0;
    decoder->awaited = SIZE_MAX;
    for (;;) {
        if (!is_waiting(decoder))
            kept = at;
        if (read_window(decoder, decoder->wire + at)) {
            at = decoder->frame_end - HISTORY;
            decoder->awaited = SIZE_MAX;
        } else if (is_waiting(decoder) && (!decoder->is_idle || at + WINDOW > decoder->fill)) {
            break;
        } else {
            at++;
        }
    }
    if (kept) {
        decoder->fill -= kept;
        decoder->awaited -= kept;
        sdsc_copy(decoder->wire, decoder->wire + kept, decoder->fill);
    }
}

/* The buffer cannot overflow: only frames that fit are waited for, so fill < awaited < size between searches. */
void sdsc_feed(sdsc_decoder *decoder, const void *bytes, size_t size)
{
    const uint8_t *next = (const uint8_t *)bytes;
    if (!decoder->wire)
        return; /* sdsc_decoder_init has failed */
    decoder->stats.wire_bytes += (uint32_t)size;
    while (size--) {
        decoder->is_idle = false;
        decoder->wire[decoder->fill] = *next++;
        if (++decoder->fill == decoder->awaited)
            search(decoder);
    }
}

void sdsc_idle(sdsc_decoder *decoder)
{
    if (decoder->wire && !decoder->is_idle) {
        decoder->is_idle = true;
        search(decoder);
        if (decoder->doubt)
            report(decoder, SDSC_GAP, 0, NULL);
        decoder->doubt = NO_DOUBT;
    }
}

/* ---- The queue. Only the interrupt moves the head, and only the main loop the tail. ---- */

static sdsc_queue_index index_after(const sdsc_queue *queue, sdsc_queue_index index)
{
    return index == queue->last ? 0 : (sdsc_queue_index)(index + 1);
}

bool sdsc_queue_init(sdsc_queue *queue, uint8_t *buffer, size_t buffer_size)
{
    const size_t highest = (sdsc_queue_index)-1;
    size_t last = buffer_size ? buffer_size - 1 : 0;
    queue->bytes = buffer;
    queue->last = (sdsc_queue_index)(last < highest ? last : highest);
    queue->head = 0;
    queue->tail = 0;
    queue->overruns = 0;
    return last != 0;
}

bool sdsc_queue_put(sdsc_queue *queue, uint8_t byte)
{
    sdsc_queue_index head = queue->head, next = index_after(queue, head);
    if (next == queue->tail) {
        sdsc_queue_index overruns = (sdsc_queue_index)(queue->overruns + 1);
        if (overruns)
            queue->overruns = overruns;
        return false;
    }
    queue->bytes[head] = byte; /* both are volatile, so the byte is there before the head says so */
    queue->head = next;
    return true;
}

bool sdsc_drain(sdsc_decoder *decoder, sdsc_queue *queue)
{
    sdsc_queue_index head = queue->head;
    bool has_bytes = false;
    for (sdsc_queue_index tail; (tail = queue->tail) != head; has_bytes = true) {
        uint8_t byte = queue->bytes[tail];
        queue->tail = index_after(queue, tail);
        sdsc_feed(decoder, &byte, 1);
    }
    return has_bytes;
}
