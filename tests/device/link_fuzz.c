/* Two links against each other, as a target for libFuzzer: `make device-link-fuzz`.
 *
 * An input is a script for both programs and for the line between them. Each session's stream can be told from every
 * other's, so a reader checks each byte. After the script the line is clean, and both ends must come to an end.
 * With SCRIPTS defined, it has a main that plays so many random scripts, and prints a CRC of all their wire.
 */
#include "sdsc_private.h"
#include <assert.h>
#include <stdlib.h>

enum { SETTINGS = 6, LONGEST_SCRIPT = 500, LARGEST_BLOCK = 131, FLYING = 8, SESSIONS = 256 };
enum { RETRY_MS = 40, TIMEOUT_MS = 20000, LONGEST_RUN = 3000 };

typedef struct {
    sdsc_link link;
    sdsc_link_config config;
    uint8_t frames[FLYING][LARGEST_BLOCK + 1]; /* on their way to the other end; each has its size in front */
    uint8_t oldest, count;
    uint8_t session, peer_session; /* the first byte of a stream is the number of its session */
    uint8_t appetite;
    uint16_t read;
    bool has_read_end;
    sdsc_link_state state;
} end;

static end ends[2];
static uint16_t written[SESSIONS], sessions;
static uint32_t now, wire_crc;
static bool has_forged, may_fail;

static uint8_t byte_at(uint8_t session, uint16_t position)
{
    return (uint8_t)(session + position * (2u * session + 1) + position / 256);
}

static void on_frame(void *context, const uint8_t *frame, size_t size)
{
    end *self = context;
    assert(size <= self->config.frames.block_size);
    wire_crc = sdsc_crc(wire_crc, frame, size);
    if (self->count < FLYING) {
        uint8_t *slot = self->frames[(self->oldest + self->count++) % FLYING];
        slot[0] = (uint8_t)size;
        sdsc_copy(slot + 1, frame, size);
    }
}

static size_t on_data(void *context, const uint8_t *data, size_t size)
{
    end *self = context;
    assert(!self->has_read_end && !SDSC_LINK_IS_OVER(self->state));
    self->has_read_end = !size;
    assert(size || !self->read || self->read == written[self->peer_session] || has_forged);
    size_t taken = size < self->appetite ? size : self->appetite;
    for (size_t i = 0; i < taken; i++, self->read++) {
        if (!self->read)
            self->peer_session = data[i];
        assert(data[i] == byte_at(self->peer_session, self->read) || has_forged);
    }
    return taken;
}

/* Positions wrap at 2^16, 2^20 and 2^32 within the first few frames. */
static void begin_session(end *self)
{
    self->link.acknowledged = self->link.delivered = UINT32_MAX - 200;
    self->session = (uint8_t)sessions++;
    self->read = written[self->session] = 0;
    self->has_read_end = false;
    self->state = SDSC_LINK_IDLE;
}

static void boot(end *self)
{
    bool is_usable = sdsc_link_init(&self->link, &self->config, sessions);
    assert(is_usable);
    begin_session(self);
}

static void write_more(end *self, uint8_t size)
{
    uint8_t data[255];
    for (uint8_t i = 0; i < size; i++)
        data[i] = byte_at(self->session, written[self->session] + i);
    written[self->session] += (uint16_t)sdsc_link_write(&self->link, data, size);
}

static void run(end *self) { self->state = sdsc_link_run(&self->link, now); }

static end *peer_of(const end *self) { return self == ends ? ends + 1 : ends; }

static uint8_t *flying(end *self, uint8_t which) { return self->frames[(self->oldest + which % self->count) % FLYING]; }

static void deliver_copy(end *self, uint8_t which)
{
    if (self->count)
        sdsc_feed(&peer_of(self)->link.decoder, flying(self, which) + 1, flying(self, which)[0]);
}

static void drop(end *self)
{
    if (self->count)
        self->oldest++, self->count--;
}

/* Run until the link has sent all that it can, on a clean line. */
static void speak(end *self)
{
    do {
        run(self);
        for (; self->count; drop(self))
            deliver_copy(self, 0);
    } while (self->state == SDSC_LINK_SENDING);
}

/* A frame with a good CRC, the right stream and the right sessions, and anything in its other fields. */
static void forge(end *self, const uint8_t *script, size_t size)
{
    enum { SESSION_AT = 1, PEER_AT = 4, RECEIVED_AT = 11 };
    const sdsc_link *peer = &peer_of(self)->link;
    uint8_t *payload = self->link.encoder.payload;
    size_t length = (size < self->link.encoder.capacity ? size : self->link.encoder.capacity) * (script[0] / 8) / 31;
    sdsc_copy(payload, script, length);
    payload[0] = script[1];
    sdsc_put_number(payload + SESSION_AT, 3, self->link.session);
    sdsc_put_number(payload + PEER_AT, 3, peer->session);
    sdsc_put_number(payload + RECEIVED_AT, 4, peer->acknowledged + script[1]);
    uint32_t prefix = (uint32_t)(script[0] % 8) << KIND_SHIFT | (self->link.session & STREAM_MASK) << STREAM_SHIFT;
    sdsc_send_alone(&self->link.encoder, prefix, peer->delivered + 37u * script[1] - 300, length);
    has_forged = may_fail = true;
}

/* These end a session, so they take a rare value. Random scripts would otherwise never get far. */
static void disrupt(end *self, uint8_t value, const uint8_t *rest, size_t size)
{
    may_fail |= value < 32;
    if (value < 8 || (value < 128 && SDSC_LINK_IS_OVER(self->state)))
        sdsc_link_reopen(&self->link), begin_session(self);
    else if (value < 16)
        boot(self);
    else if (value < 20)
        sdsc_link_abort(&self->link);
    else if (value < 28)
        sdsc_link_close(&self->link);
    else if (value < 32)
        now += TIMEOUT_MS / 2;
    else if (value < 48)
        sdsc_link_finish(&self->link);
    else if (value >= 224 && size >= 2)
        forge(self, rest, size);
}

static void play(const uint8_t *script, size_t size)
{
    for (; size >= 2; script += 2, size -= 2) {
        end *self = ends + script[0] % 2;
        uint8_t value = script[1];
        switch (script[0] / 2 % 12) {
        case 0:
        case 1:
            write_more(self, value);
            break;
        case 2:
            now += value / 8;
            break;
        case 3:
            self->appetite = value % 2 ? value : value % 8;
            break;
        case 4:
            drop(self);
            break;
        case 5:
            deliver_copy(self, value);
            break;
        case 6:
            if (self->count)
                flying(self, 0)[1 + value % flying(self, 0)[0]] ^= value;
            sdsc_idle(&self->link.decoder);
            break;
        case 7:
            disrupt(self, value, script + 2, size - 2);
            break;
        case 8:
        case 9:
            speak(self);
            break;
        default:
            run(self);
        }
    }
}

static void end_cleanly(void)
{
    for (unsigned steps = 0; !SDSC_LINK_IS_OVER(ends[0].state) || !SDSC_LINK_IS_OVER(ends[1].state); steps++) {
        assert(steps < LONGEST_RUN || has_forged);
        if (steps == LONGEST_RUN)
            return;
        end *self = ends + steps % 2;
        uint32_t before = wire_crc;
        self->appetite = UINT8_MAX;
        sdsc_link_finish(&self->link);
        if (self->has_read_end || may_fail)
            sdsc_link_close(&self->link);
        sdsc_idle(&self->link.decoder);
        speak(self);
        if (wire_crc == before)
            now += TIMEOUT_MS / 64;
    }
    for (end *self = ends; self != ends + 2 && !may_fail; self++)
        assert(self->state == SDSC_LINK_CLOSED && self->has_read_end && self->read == written[peer_of(self)->session]);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    if (size < SETTINGS || size > LONGEST_SCRIPT)
        return 0;
    sdsc_clear(ends, sizeof ends);
    sessions = has_forged = may_fail = 0;
    now = UINT32_MAX - 4u * input[1];
    bool is_compact = input[0] % 4;
    uint16_t block_size = (uint16_t)(is_compact ? 46 + input[0] / 4 * 82 / 63 : 68 + input[0] / 4);
    for (end *self = ends; self != ends + 2; self++) {
        const uint8_t *windows = input + 2 + 2 * (self - ends);
        sdsc_link_config *config = &self->config;
        config->frames.mode = is_compact ? SDSC_COMPACT : SDSC_BYTE;
        config->frames.block_size = block_size;
        config->receive_window = windows[0] % 10 ? (uint16_t)(4 << windows[0] % 10) : 0;
        config->send_window = (uint16_t)(3 * windows[1]);
        config->retry_ms = RETRY_MS;
        config->timeout_ms = TIMEOUT_MS;
        config->buffer_size = SDSC_LINK_BUFFER(block_size, config->receive_window, config->send_window);
        config->buffer = malloc(config->buffer_size);
        config->send = on_frame;
        config->read = on_data;
        config->context = self;
        self->appetite = UINT8_MAX;
        boot(self);
    }
    play(input + SETTINGS, size - SETTINGS);
    end_cleanly();
    free(ends[0].config.buffer);
    free(ends[1].config.buffer);
    return 0;
}

#ifdef SCRIPTS
#include "console.h"

int main(void)
{
    static uint8_t script[LONGEST_SCRIPT];
    for (uint32_t seed = 0; seed < SCRIPTS; seed++) {
        sdsc_clear(script, sizeof script);
        sdsc_whiten(script, sizeof script, seed);
        LLVMFuzzerTestOneInput(script, sizeof script >> seed % 3);
    }
    print('<');
    print_hex(wire_crc, 8);
    print('>');
    print('\n');
    stop();
    return 0;
}
#endif
