/* Compact mode: a tag that names the payload's length, and one Reed-Solomon word.
 *
 *     tag 4 | address 5 | CRC 4 | whitened payload | check bytes 4
 */
#include "sdsc_private.h"

#if SDSC_WITH_COMPACT_MODE

enum { ADDRESS_SIZE = 5, FIELDS_SIZE = COMPACT_HEAD - TAG_SIZE, CHECKS = 4, WORD_OVERHEAD = FIELDS_SIZE + CHECKS };

#define OFFSET_MASK UINT32_C(0xFFFFF)

static const uint8_t tag[TAG_SIZE] = {0xC5, 0x92, 0xA8, 0x5E}; /* on the wire, each byte is XORed with the length */

static uint32_t crc_of_fields(const uint8_t *address, size_t length)
{
    uint8_t byte = (uint8_t)length;
    return sdsc_crc(sdsc_crc(0, &byte, 1), address, ADDRESS_SIZE);
}

/* A division by the generator, worked out as for a CRC. The table holds the generator times 1, 2, 4, ... 128. */
static uint32_t check_bytes(const uint8_t *word, size_t size)
{
    static const uint32_t times_bit[8] = {
        0x0F367840, 0x1E6CF080, 0x3CD8FD1D, 0x78ADE73A, 0xF047D374, 0xFD8EBBE8, 0xE7016BCD, 0xD302D687,
    };
    uint32_t rest = 0;
    for (const uint8_t *end = word + size; word != end; word++) {
        unsigned top = (unsigned)(rest >> 24) ^ *word;
        rest <<= 8;
        for (const uint32_t *product = times_bit; top; top >>= 1, product++)
            if (top & 1)
                rest ^= *product;
    }
    return rest;
}

void sdsc_compact_send(const sdsc_encoder *encoder, const sdsc_frame *frame)
{
    uint8_t *word = frame->payload - FIELDS_SIZE;
    size_t length = frame->length;
    sdsc_put_number(word - TAG_SIZE, TAG_SIZE, sdsc_get_number(tag, TAG_SIZE) ^ (uint32_t)length * 0x01010101);
    /* The address has the kind and the stream in 20 bits, and the offset's low 20. */
    sdsc_put_number(word, 4, frame->prefix << 8 | (frame->offset & OFFSET_MASK) >> 8);
    word[4] = (uint8_t)frame->offset;
    uint32_t check = sdsc_crc(crc_of_fields(word, length), frame->payload, length);
    sdsc_put_number(word + ADDRESS_SIZE, 4, check);
    sdsc_whiten(frame->payload, length, check);
    sdsc_put_number(frame->payload + length, CHECKS, check_bytes(word, FIELDS_SIZE + length));
    encoder->send(encoder->context, word - TAG_SIZE, COMPACT_OVERHEAD + length);
}

static bool accept_word(sdsc_decoder *decoder, uint8_t *word, size_t size)
{
    sdsc_frame frame;
    frame.prefix = sdsc_get_number(word, 3);
    frame.offset = sdsc_get_number(word + 2, 3);
    frame.offset_mask = OFFSET_MASK;
    frame.check = sdsc_get_number(word + ADDRESS_SIZE, 4);
    frame.payload = word + FIELDS_SIZE;
    frame.length = size - WORD_OVERHEAD;
    return sdsc_accept(decoder, &frame, crc_of_fields(word, frame.length), word + size);
}

/* The check bytes are only for repair: the CRC covers everything else. */
bool sdsc_compact_read_intact(sdsc_decoder *decoder, uint8_t *start)
{
    uint8_t length = start[-1] ^ tag[TAG_SIZE - 1];
    size_t size = WORD_OVERHEAD + (size_t)length;
    if (length > COMPACT_LONGEST || !sdsc_is_tag(start, tag, length))
        return false;
    if (sdsc_fits(decoder, TAG_SIZE + size))
        return sdsc_has(decoder, start, size) && accept_word(decoder, start, size);
    if (sdsc_has(decoder, start, FIELDS_SIZE))
        sdsc_report_too_large(decoder, (uint32_t)(TAG_SIZE + size), sdsc_get_number(start + ADDRESS_SIZE, 4));
    return false;
}

static bool judge_word(sdsc_search *search, uint8_t *word) { return accept_word(search->decoder, word, search->size); }

static bool repair_word(sdsc_decoder *decoder, uint8_t *start, size_t size, bool with_indel)
{
    sdsc_search search;
    search.decoder = decoder;
    search.received = start;
    search.size = size;
    search.judge = judge_word;
    uint8_t syndromes[CHECKS];
    sdsc_syndromes(syndromes, CHECKS, start, size);
    return sdsc_search_codewords(&search, syndromes, CHECKS, with_indel);
}

/* Of the last two bytes that an indel has left of a tag, a substitution spares at least one. It is in one of five
 * places, so there are five lengths to try. */
bool sdsc_compact_read_damaged(sdsc_decoder *decoder, uint8_t *start)
{
    /* How far back from `start` it lies, and which byte of the tag it is. */
    static const uint8_t clues[][2] = {{1, 3}, {2, 2}, {3, 2}, {1, 2}, {2, 1}};
    size_t tried = 0; /* several clues may agree */
    for (fast_byte i = 0; i < sizeof clues / sizeof *clues; i++) {
        uint8_t length = start[-clues[i][0]] ^ tag[clues[i][1]];
        size_t size = WORD_OVERHEAD + (size_t)length;
        if (length > COMPACT_LONGEST || !sdsc_fits(decoder, TAG_SIZE + size) || size == tried)
            continue;
        fast_byte matches = sdsc_tag_matches(start, tag, length);
        if (matches < WEAK_MATCH || !sdsc_is_ripe(decoder, start, size))
            continue;
        /* A weak match is common in noise. It has used up the frame's indel, so it needs no search of the places. */
        if (repair_word(decoder, start, size, matches > WEAK_MATCH))
            return true;
        tried = size;
    }
    return false;
}

#endif
