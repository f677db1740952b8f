/* Compact frames: a tag that names the payload's length, and one Reed-Solomon word. Twin: compact.py.
 *
 *     tag 4 | address 5 | CRC 4 | whitened payload | check bytes 4
 *
 * Each byte of a tag holds the length, XORed with another *key*. After an indel and a substitution, two of them are
 * left. Three or more *matches* are rare in noise, so then the word is searched for edits. With only two, the tag has
 * taken both edits, so the word must be intact. */
#include "compact.h"

#include "../reed_solomon/words.h"

enum { ADDRESS_SIZE = 5, CRC_SIZE = 4, SHORT_OFFSET_BITS = 20, WEAK_MATCHES = 2 };
enum { WORD_OVERHEAD = COMPACT_OVERHEAD - TAG_SIZE, NO_PAIR = 0 };

#define TAG_KEY 0xC592A85Eu /* the four keys */
#define SHORT_OFFSET_MASK ((UINT64_C(1) << SHORT_OFFSET_BITS) - 1)

static reed_solomon code;
/* The length cancels in the XOR of a tag's bytes i < j. By that XOR: the number TAG_SIZE i + j, or NO_PAIR. */
static uint8_t pair_by_difference[256];

static uint8_t key_of(int i) { return (uint8_t)(TAG_KEY >> (24 - 8 * i)); }

void compact_init(void)
{
    reed_solomon_init(&code, COMPACT_CHECKS);
    for (int j = 1; j < TAG_SIZE; j++)
        for (int i = 0; i < j; i++)
            pair_by_difference[key_of(i) ^ key_of(j)] = (uint8_t)(TAG_SIZE * i + j);
}

uint32_t compact_tag(int length) { return TAG_KEY ^ 0x01010101u * (uint32_t)length; }

int compact_length(uint32_t tag)
{
    int length = (tag ^ TAG_KEY) & 255;
    return length <= COMPACT_MAX_PAYLOAD && tag == compact_tag(length) ? length : -1;
}

/* The CRC register after the length and the address. */
static uint32_t crc_of_head(const uint8_t *address, int64_t length)
{
    uint8_t head[1 + ADDRESS_SIZE] = {(uint8_t)length};
    memcpy(head + 1, address, ADDRESS_SIZE);
    return path->crc32(UINT32_MAX, head, sizeof head);
}

static uint32_t crc_of(const uint8_t *address, span payload)
{
    return ~path->crc32(crc_of_head(address, payload.size), payload.data, payload.size);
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
        store_be(word + checked, COMPACT_CHECKS, check_bytes(&code, word, checked));
        out += COMPACT_OVERHEAD + length;
    }
}

static bool peek_frame(const frame_reader *reader, frame *f)
{
    f->length = compact_length((uint32_t)(peek_bits(reader->wire, f->start) >> 32));
    f->end = f->start + 8 * (COMPACT_OVERHEAD + f->length);
    if (f->length < 0 || f->start < 0 || f->end > reader->stop)
        return false;
    uint64_t address = load_be(reader->wire.data + f->start / 8 + TAG_SIZE, ADDRESS_SIZE);
    f->address = address >> SHORT_OFFSET_BITS << OFFSET_BITS | (address & SHORT_OFFSET_MASK);
    return true;
}

static bool open_frame(const frame_reader *reader, frame *f, uint8_t *payload)
{
    const uint8_t *word = reader->wire.data + f->start / 8 + TAG_SIZE;
    if (check_bytes(&code, word, WORD_OVERHEAD + f->length))
        return false;
    const uint32_t crc = (uint32_t)load_be(word + ADDRESS_SIZE, CRC_SIZE);
    path->whiten(payload, word + ADDRESS_SIZE + CRC_SIZE, f->length, crc);
    f->crc_before = crc_of_head(word, f->length);
    f->crc_after = path->crc32(f->crc_before, payload, f->length);
    return ~f->crc_after == crc;
}

frame_reader compact_reader(span wire, int64_t stop)
{
    return (frame_reader){peek_frame, open_frame, wire, stop, 0, NULL, NULL};
}

/* The indel is tried at every place, from the last to the first. At least one check is left to reject a wrong place,
 * and the CRC, through the judge, decides among what remains. */
bool compact_search(const word_judge *judge, int64_t n, span received, bool as_it_is)
{
    static const uint8_t no_mask[MAX_WORD_SIZE];
    const int size = (int)n, surplus = (int)(received.size - n);
    if (surplus < -1 || surplus > 1 || (as_it_is && surplus))
        return false;
    received_bytes bytes;
    receive_bytes(&bytes, &code, size, received, no_mask, surplus < 0 ? -1 : 0, surplus > 0);
    for (int p = indel_places(size, surplus) - 1; p >= 0; p--)
        if (nearest_codeword(judge->word, &bytes, (two_indels){p, surplus, size, 0}, as_it_is ? 0 : 1) &&
            judge->accepts(judge->context))
            return true;
    return false;
}

static int byte_at(span wire, int64_t at) { return at >= 0 && at < wire.size ? wire.data[at] : -1; }

static bool has_tag_byte(span wire, int64_t at, int i, int length) { return byte_at(wire, at) == (key_of(i) ^ length); }

/* How many bytes of this length's tag are there, if it ends where one at byte `at` would. 0 if more than an indel
 * and a substitution would be needed.
 *
 * Say that byte k was deleted, or that one was inserted before it. The bytes behind are in place. Those before came
 * one place later, or one earlier. */
static int tag_matches(span wire, int64_t at, int length)
{
    int in_place[TAG_SIZE + 1] = {0}; /* from each byte of the tag to its end */
    for (int i = TAG_SIZE - 1; i >= 0; i--)
        in_place[i] = in_place[i + 1] + has_tag_byte(wire, at + i, i, length);
    int most = in_place[0] >= STRONG_MATCHES ? in_place[0] : 0, later = 0, earlier = 0;
    for (int k = 0; k < TAG_SIZE; k++) {
        const int if_deleted = later + in_place[k + 1], if_inserted = earlier + in_place[k];
        if (if_deleted >= WEAK_MATCHES && if_deleted > most)
            most = if_deleted;
        if (if_inserted >= STRONG_MATCHES && if_inserted > most)
            most = if_inserted;
        later += has_tag_byte(wire, at + k + 1, k, length);
        earlier += has_tag_byte(wire, at + k - 1, k, length);
    }
    return most;
}

static int intact_length_at(span wire, int64_t at)
{
    return at >= 0 && at + TAG_SIZE <= wire.size ? compact_length((uint32_t)load_be(wire.data + at, TAG_SIZE)) : -1;
}

/* As `tag_matches`, but 0 beside an intact tag, which also looks like a damaged one a byte to either side. */
static int own_matches(span wire, int64_t at, int length)
{
    const int matches = length >= 0 && length <= COMPACT_MAX_PAYLOAD ? tag_matches(wire, at, length) : 0;
    if (!matches)
        return 0;
    const bool is_beside_intact = intact_length_at(wire, at - 1) == length || intact_length_at(wire, at + 1) == length;
    return is_beside_intact ? 0 : matches;
}

int compact_tag_readings(tag_reading out[MAX_TAG_READINGS], span wire, int64_t start)
{
    const int64_t at = start >> 3;
    int count = 0;
    out[0] = (tag_reading){intact_length_at(wire, at), TAG_SIZE};
    if (out[0].length >= 0)
        return 1;
    /* Two bytes are left, so one of them is not the first, and it is at most one place from its own. */
    for (int i = 1; i < TAG_SIZE; i++)
        for (int shift = -1; shift <= 1; shift++) {
            const int byte = byte_at(wire, at + i + shift), length = byte < 0 ? -1 : byte ^ key_of(i);
            bool is_new = true;
            for (int k = 0; k < count; k++)
                is_new &= out[k].length != length;
            const int matches = is_new ? own_matches(wire, at, length) : 0;
            if (!matches)
                continue;
            int k = count++; /* insert it behind those with as many matches or more */
            for (; k && out[k - 1].matches < matches; k--)
                out[k] = out[k - 1];
            out[k] = (tag_reading){length, matches};
        }
    return count;
}

/* Two matching bytes are common in noise. But the word must then be intact, so its bytes must XOR to zero. */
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
        const int i = pair / TAG_SIZE, j = pair % TAG_SIZE, length = wire.data[y] ^ key_of(j);
        /* An indel between the two changes their distance. Otherwise one may be behind them, and move the tag's end. */
        const int stretch = distance - (j - i), leeway = stretch == 0;
        if (stretch < -1 || stretch > 1)
            continue;
        for (int64_t at = y - j - leeway; at <= y - j + leeway; at++)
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
    for (; y < smaller(TAG_SIZE, end); y++) /* `ends_pair` would read before the wire here */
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
