/* Compact mode: a tag that names the payload's length, and one Reed-Solomon word.
 *
 *     tag 4 | address 5 | CRC 4 | whitened payload | check bytes 4
 */
#include "sdsc_private.h"

#if SDSC_WITH_COMPACT_MODE

enum { ADDRESS_SIZE = 5, FIELDS_SIZE = COMPACT_HEAD - TAG_SIZE, CHECKS = 4, WORD_OVERHEAD = FIELDS_SIZE + CHECKS };

#define KEYS UINT32_C(0xC592A85E)
#define OFFSET_MASK UINT32_C(0xFFFFF)

static uint32_t tag_of(uint8_t length) { return KEYS ^ length * UINT32_C(0x01010101); }

/* The length that a byte names, if it is byte i of a tag. */
static uint8_t length_named(uint8_t byte, int i) { return byte ^ (uint8_t)(KEYS >> (24 - 8 * i)); }

static uint32_t crc_of_fields(const uint8_t *address, size_t length)
{
    uint8_t byte = (uint8_t)length;
    return sdsc_crc(sdsc_crc(0, &byte, 1), address, ADDRESS_SIZE);
}

/* A division by the generator, worked out as for a CRC. The tables hold the generator times each half of a byte. */
static uint32_t check_bytes(const uint8_t *word, size_t size)
{
    static const uint32_t times_low[16] = {0x00000000, 0x0F367840, 0x1E6CF080, 0x115A88C0, 0x3CD8FD1D, 0x33EE855D, 0x22B40D9D, 0x2D8275DD, 0x78ADE73A, 0x779B9F7A, 0x66C117BA, 0x69F76FFA, 0x44751A27, 0x4B436267, 0x5A19EAA7, 0x552F92E7,};
    static const uint32_t times_high[16] = {0x00000000, 0xF047D374, 0xFD8EBBE8, 0x0DC9689C, 0xE7016BCD, 0x1746B8B9, 0x1A8FD025, 0xEAC80351, 0xD302D687, 0x234505F3, 0x2E8C6D6F, 0xDECBBE1B, 0x3403BD4A, 0xC4446E3E, 0xC98D06A2, 0x39CAD5D6,};
    uint32_t rest = 0;
    for (const uint8_t *end = word + size; word != end; word++) {
        unsigned top = (unsigned)(rest >> 24) ^ *word;
        rest = rest << 8 ^ times_low[top & 15] ^ times_high[top >> 4];
    }
    return rest;
}

void sdsc_compact_send(const sdsc_encoder *encoder, const sdsc_frame *frame)
{
    uint8_t *word = frame->payload - FIELDS_SIZE;
    size_t length = frame->length;
    sdsc_put_number(word - TAG_SIZE, TAG_SIZE, tag_of((uint8_t)length));
    sdsc_put_number(word, 3, (frame->prefix & ~UINT32_C(15)) | (frame->offset >> 16 & 15));
    sdsc_put_number(word + 3, 2, frame->offset);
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
    frame.offset = sdsc_get_number(word + 2, 3) & OFFSET_MASK;
    frame.offset_mask = OFFSET_MASK;
    frame.check = sdsc_get_number(word + ADDRESS_SIZE, 4);
    frame.payload = word + FIELDS_SIZE;
    frame.length = size - WORD_OVERHEAD;
    return sdsc_accept(decoder, &frame, crc_of_fields(word, frame.length), word + size);
}

/* The check bytes are only for repair: the CRC covers everything else. */
bool sdsc_compact_read_intact(sdsc_decoder *decoder, uint8_t *start)
{
    uint8_t length = length_named(start[-1], TAG_SIZE - 1);
    size_t size = WORD_OVERHEAD + (size_t)length;
    if (length > COMPACT_LONGEST || sdsc_get_number(start - TAG_SIZE, TAG_SIZE) != tag_of(length))
        return false;
    if (sdsc_fits(decoder, TAG_SIZE + size))
        return sdsc_has(decoder, start, size) && accept_word(decoder, start, size);
    if (sdsc_has(decoder, start, FIELDS_SIZE))
        sdsc_report_too_large(decoder, (uint32_t)(TAG_SIZE + size), sdsc_get_number(start + ADDRESS_SIZE, 4));
    return false;
}

static bool judge_word(sdsc_search *search, uint8_t *word) { return accept_word(search->decoder, word, search->size); }

static bool repair_word(sdsc_decoder *decoder, uint8_t *start, uint8_t length)
{
    unsigned matches = sdsc_tag_matches(start, tag_of(length));
    size_t size = WORD_OVERHEAD + (size_t)length;
    if (!matches || !sdsc_fits(decoder, TAG_SIZE + size) || !sdsc_is_ripe(decoder, start, size))
        return false;
    sdsc_search search;
    search.decoder = decoder;
    search.received = start;
    search.size = size;
    search.judge = judge_word;
    uint8_t syndromes[CHECKS] = {0};
    sdsc_add_syndromes(syndromes, CHECKS, start, size);
    /* A weak match is common in noise. It has used up the frame's indel, so it needs no search of the places. */
    return sdsc_search_codewords(&search, syndromes, CHECKS, matches > WEAK_MATCH);
}

/* Two bytes of a damaged tag are left, so one of its last three is, at most one place from its own. */
bool sdsc_compact_read_damaged(sdsc_decoder *decoder, uint8_t *start)
{
    uint8_t tried[3 * (TAG_SIZE - 1)];
    size_t count = 0;
    for (int i = 1; i < TAG_SIZE; i++) {
        for (int shift = -1; shift <= 1; shift++) {
            uint8_t length = tried[count] = length_named(start[i - TAG_SIZE + shift], i);
            size_t first = 0;
            while (tried[first] != length)
                first++;
            if (first < count || length > COMPACT_LONGEST)
                continue;
            count++;
            if (repair_word(decoder, start, length))
                return true;
        }
    }
    return false;
}

#endif
