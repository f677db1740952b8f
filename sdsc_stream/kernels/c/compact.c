#include "compact.h"

#include "gf256.h"

enum { ADDRESS_SIZE = 5, CRC_SIZE = 4, CHECKS = 4, SHORT_OFFSET_BITS = 20, WEAK_MATCHES = 2 };
enum { WORD_OVERHEAD = COMPACT_OVERHEAD - TAG_SIZE, NO_PAIR = 0 };

#define TAG_KEY 0xC592A85Eu
#define SHORT_OFFSET_MASK ((UINT64_C(1) << SHORT_OFFSET_BITS) - 1)

static uint32_t generator_times[256];   /* the generator's lower coefficients, times each byte */
static uint8_t pair_by_difference[256]; /* for the XOR of a tag's bytes i < j, the number 4 i + j */

static uint8_t key_of(int i) { return (uint8_t)(TAG_KEY >> (24 - 8 * i)); }

void compact_init(void)
{
    static const uint8_t generator[CHECKS] = {0x0F, 0x36, 0x78, 0x40}; /* (x + 1)(x + 2)(x + 4)(x + 8) */
    for (int byte = 0; byte < 256; byte++)
        for (int k = 0; k < CHECKS; k++)
            generator_times[byte] |= (uint32_t)gf_multiply((uint8_t)byte, generator[k]) << (24 - 8 * k);
    for (int j = 1; j < TAG_SIZE; j++)
        for (int i = 0; i < j; i++)
            pair_by_difference[key_of(i) ^ key_of(j)] = (uint8_t)(4 * i + j);
}

uint32_t compact_tag(int length) { return TAG_KEY ^ 0x01010101u * (uint32_t)length; }

int compact_length(uint32_t tag)
{
    int length = (tag ^ TAG_KEY) & 255;
    return length <= COMPACT_MAX_PAYLOAD && tag == compact_tag(length) ? length : -1;
}

static uint32_t check_bytes(const uint8_t *bytes, int64_t size)
{
    uint32_t rest = 0;
    for (int64_t i = 0; i < size; i++)
        rest = rest << 8 ^ generator_times[rest >> 24 ^ bytes[i]];
    return rest;
}

static uint32_t crc_of(const uint8_t *address, span payload)
{
    uint8_t head[1 + ADDRESS_SIZE] = {(uint8_t)payload.size};
    memcpy(head + 1, address, ADDRESS_SIZE);
    return ~path->crc32(path->crc32(UINT32_MAX, head, sizeof head), payload.data, payload.size);
}

void pack_compact_frames(uint8_t *out, batch payloads)
{
    for (; payloads.count; payloads = rest_of(payloads)) {
        const int64_t length = payloads.payload.size, checked = ADDRESS_SIZE + CRC_SIZE + length;
        uint8_t *word = out + TAG_SIZE;
        store_be(out, TAG_SIZE, compact_tag((int)length));
        store_be(word, ADDRESS_SIZE,
                 payloads.address >> OFFSET_BITS << SHORT_OFFSET_BITS | (payloads.address & SHORT_OFFSET_MASK));
        const uint32_t crc = crc_of(word, payloads.payload);
        store_be(word + ADDRESS_SIZE, CRC_SIZE, crc);
        path->whiten(word + ADDRESS_SIZE + CRC_SIZE, payloads.payload.data, length, crc);
        store_be(word + checked, CHECKS, check_bytes(word, checked));
        out += COMPACT_OVERHEAD + length;
    }
}

static bool peek(const frame_reader *reader, frame *f)
{
    f->length = compact_length((uint32_t)(peek_bits(reader->wire, f->start) >> 32));
    f->end = f->start + 8 * (COMPACT_OVERHEAD + f->length);
    if (f->length < 0 || f->start < 0 || f->end > reader->stop)
        return false;
    uint64_t address = load_be(reader->wire.data + f->start / 8 + TAG_SIZE, ADDRESS_SIZE);
    f->address = address >> SHORT_OFFSET_BITS << OFFSET_BITS | (address & SHORT_OFFSET_MASK);
    return true;
}

static bool open(const frame_reader *reader, const frame *f, uint8_t *payload)
{
    const uint8_t *word = reader->wire.data + f->start / 8 + TAG_SIZE;
    if (check_bytes(word, WORD_OVERHEAD + f->length))
        return false;
    const uint32_t crc = (uint32_t)load_be(word + ADDRESS_SIZE, CRC_SIZE);
    path->whiten(payload, word + ADDRESS_SIZE + CRC_SIZE, f->length, crc);
    return crc_of(word, (span){payload, f->length}) == crc;
}

frame_reader compact_reader(span wire, int64_t stop) { return (frame_reader){peek, open, wire, stop, 0, NULL, NULL}; }

static int byte_at(span wire, int64_t at) { return at >= 0 && at < wire.size ? wire.data[at] : -1; }

static bool has_tag_byte(span wire, int64_t at, int i, int length) { return byte_at(wire, at) == (key_of(i) ^ length); }

/* How many bytes of this length's tag are there, if it ends where one at byte `at` would. 0 unless it is near. */
static int tag_matches(span wire, int64_t at, int length)
{
    int in_place[TAG_SIZE + 1] = {0}; /* from each byte of the tag to its end */
    for (int i = TAG_SIZE - 1; i >= 0; i--)
        in_place[i] = in_place[i + 1] + has_tag_byte(wire, at + i, i, length);
    int most = in_place[0] >= STRONG_MATCHES ? in_place[0] : 0, later = 0, earlier = 0;
    for (int k = 0; k < TAG_SIZE; k++) {
        const int without_k = later + in_place[k + 1], with_one_before_k = earlier + in_place[k];
        if (without_k >= WEAK_MATCHES && without_k > most)
            most = without_k;
        if (with_one_before_k >= STRONG_MATCHES && with_one_before_k > most)
            most = with_one_before_k;
        later += has_tag_byte(wire, at + k + 1, k, length);
        earlier += has_tag_byte(wire, at + k - 1, k, length);
    }
    return most;
}

static int intact_length_at(span wire, int64_t at)
{
    return at >= 0 && at + TAG_SIZE <= wire.size ? compact_length((uint32_t)load_be(wire.data + at, TAG_SIZE)) : -1;
}

/* An intact tag also looks like a damaged one a byte to either side. */
static int own_matches(span wire, int64_t at, int length)
{
    const int matches = length >= 0 && length <= COMPACT_MAX_PAYLOAD ? tag_matches(wire, at, length) : 0;
    return matches && (intact_length_at(wire, at - 1) == length || intact_length_at(wire, at + 1) == length) ? 0
                                                                                                             : matches;
}

int compact_tag_readings(tag_reading out[MAX_TAG_READINGS], span wire, int64_t start)
{
    const int64_t at = start >> 3;
    int count = 0;
    if ((out[0] = (tag_reading){intact_length_at(wire, at), TAG_SIZE}).length >= 0)
        return 1;
    for (int i = 1; i < TAG_SIZE; i++)
        for (int shift = -1; shift <= 1; shift++) {
            const int byte = byte_at(wire, at + i + shift), length = byte < 0 ? -1 : byte ^ key_of(i);
            bool is_new = true;
            for (int k = 0; k < count; k++)
                is_new &= out[k].length != length;
            const int matches = is_new ? own_matches(wire, at, length) : 0;
            if (!matches)
                continue;
            int k = count++;
            for (; k && out[k - 1].matches < matches; k--)
                out[k] = out[k - 1];
            out[k] = (tag_reading){length, matches};
        }
    return count;
}

/* Two matching bytes are common in noise. But they leave no edit for the word, whose bytes must then XOR to zero. */
static bool may_be_frame(span wire, int64_t at, int length)
{
    const int matches = own_matches(wire, at, length);
    const int64_t end = at + COMPACT_OVERHEAD + length;
    if (matches != WEAK_MATCHES || end > wire.size)
        return matches > 0;
    uint8_t sum = 0;
    for (int64_t i = at + TAG_SIZE; i < end; i++)
        sum ^= wire.data[i];
    return sum == 0;
}

/* Mark the frames whose tag could have the byte at y, and one of the four before it. */
static void try_pairs_at(uint8_t *found, span wire, int64_t first, int64_t stop, int64_t y)
{
    for (int distance = 1; distance <= smaller(TAG_SIZE, y); distance++) {
        const int pair = pair_by_difference[wire.data[y] ^ wire.data[y - distance]];
        if (pair == NO_PAIR)
            continue;
        /* An indel between the two changes their distance. One behind them moves the tag's end. */
        const int j = pair % 4, stretch = distance - (j - pair / 4), length = wire.data[y] ^ key_of(j);
        for (int64_t at = y - j - !stretch; stretch * stretch <= 1 && at <= y - j + !stretch; at++)
            if (at >= first && at < stop && may_be_frame(wire, at, length))
                found[at - first] = 1;
    }
}

/* Whether `try_pairs_at` has a length to try. It has no branches, so that the compiler can judge many bytes at once. */
ALWAYS_INLINE uint8_t ends_pair(const uint8_t *byte)
{
    uint8_t any = 0;
    UNROLL(3)
    for (int j = 1; j < TAG_SIZE; j++) {
        const uint8_t length = *byte ^ key_of(j);
        uint8_t is_repeated = 0;
        UNROLL(3)
        for (int i = 0; i < j; i++) {
            const uint8_t wanted = length ^ key_of(i), *place = byte - (j - i);
            is_repeated |= (place[-1] == wanted) | (place[0] == wanted) | (place[1] == wanted);
        }
        any |= is_repeated & (length <= COMPACT_MAX_PAYLOAD);
    }
    return any;
}

void find_compact_tags(uint8_t *found, span wire, int64_t first, int64_t stop)
{
    enum { BLOCK = 256 };
    const int64_t end = smaller(stop + TAG_SIZE, wire.size);
    int64_t y = first;
    for (; y < smaller(TAG_SIZE, end); y++)
        try_pairs_at(found, wire, first, stop, y);
    for (; y < end; y += BLOCK) {
        const size_t size = (size_t)smaller(end - y, BLOCK);
        uint8_t marks[BLOCK];
        for (size_t k = 0; k < size; k++)
            marks[k] = ends_pair(wire.data + y + k);
        for (const uint8_t *mark = marks; (mark = memchr(mark, 1, size - (size_t)(mark - marks))); mark++)
            try_pairs_at(found, wire, first, stop, y + (mark - marks));
    }
}

/* The syndromes of a word whose last byte has the locator 1, and each earlier byte twice that of the next. */
typedef struct {
    uint8_t s[CHECKS];
} syndromes;

static void add_byte(syndromes *sums, uint8_t byte, int64_t power)
{
    for (int j = 0; byte && j < CHECKS; j++)
        sums->s[j] ^= gf_exp[gf_log[byte] + j * power % 255];
}

/* If these sums are those of at most one error, among n bytes, give the power of its locator, or n for none. Else -1. */
static int64_t lone_error(const uint8_t *s, int count, int64_t n)
{
    if (!s[0] || !s[1])
        return s[0] | s[1] | s[2] | s[count - 1] ? -1 : n;
    const int power = (gf_log[s[1]] + 255 - gf_log[s[0]]) % 255;
    for (int j = 2; j < count; j++)
        if (s[j] != gf_exp[gf_log[s[j - 1]] + power])
            return -1;
    return power < n ? power : -1;
}

/* The received word is n + drift bytes long, and its indel is at place p. */
static bool try_place(const word_judge *judge, int64_t n, span received, int64_t p, syndromes sums)
{
    const int64_t drift = received.size - n, own_power = n - 1 - p;
    uint8_t rest[CHECKS];
    memcpy(rest, sums.s, CHECKS);
    for (int j = 0; drift < 0 && j < CHECKS - 1; j++) /* a deleted byte is an erasure, which takes one check */
        rest[j] = sums.s[j + 1] ^ gf_multiply(sums.s[j], gf_exp[own_power]);
    const int64_t power = lone_error(rest, CHECKS - (drift < 0), n);
    if (power < 0 || (drift < 0 && power == own_power))
        return false;
    uint8_t error = power == n ? 0 : drift < 0 ? gf_divide(rest[0], gf_exp[power] ^ gf_exp[own_power]) : rest[0];
    memcpy(judge->word, received.data, (size_t)p);
    if (drift < 0)
        judge->word[p] = sums.s[0] ^ error;
    memcpy(judge->word + p + (drift < 0), received.data + p + (drift > 0), (size_t)(n - p - (drift < 0)));
    if (error)
        judge->word[n - 1 - power] ^= error;
    return judge->accepts(judge->context);
}

bool compact_search(const word_judge *judge, int64_t n, span received, bool as_it_is)
{
    const int64_t drift = received.size - n;
    if (drift < -1 || drift > 1 || (as_it_is && drift))
        return false;
    if (as_it_is) {
        memcpy(judge->word, received.data, (size_t)n);
        return judge->accepts(judge->context);
    }
    /* Start with the indel at the very end, and move it left. Each step moves one byte by one place. */
    syndromes sums = {{0}};
    int64_t p = n - (drift < 0);
    for (int64_t i = 0; i < p; i++)
        add_byte(&sums, received.data[i], n - 1 - i);
    for (;; p--) {
        if (try_place(judge, n, received, p, sums))
            return true;
        if (!drift || !p)
            return false;
        if (drift < 0)
            add_byte(&sums, received.data[p - 1], n - 1 - p);
        add_byte(&sums, received.data[p - 1] ^ (drift > 0 ? received.data[p] : 0), n - p);
    }
}
