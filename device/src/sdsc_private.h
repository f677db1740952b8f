/* What the library's files share. Programs include only sdsc.h.
 *
 * `int` may have 16 bits. So a size or a place is a size_t, which never exceeds 1100, and anything that can be larger
 * is cast to 32 bits before the arithmetic.
 */
#ifndef SDSC_PRIVATE_H
#define SDSC_PRIVATE_H

#include "sdsc.h"

#if !SDSC_WITH_BYTE_MODE && !SDSC_WITH_COMPACT_MODE
#error "sdsc needs at least one of SDSC_WITH_BYTE_MODE and SDSC_WITH_COMPACT_MODE"
#endif

enum {
    TAG_SIZE = 4,
    HISTORY = TAG_SIZE + 1, /* the most that a damaged tag takes on the wire */
    DESCRIPTOR_SIZE = 8,    /* what a parity frame carries before its shard */
    MAX_CHECKS = 6,         /* of a Reed-Solomon word */
    COMPACT_HEAD = 13,      /* a compact frame's tag, address and CRC */
    COMPACT_OVERHEAD = 17,
    COMPACT_LONGEST = 111 /* payload */
};
enum { KIND_PLAIN, KIND_GUARDED, KIND_PARITY }; /* data without parity, data in a group, and a group's parity */

/* Where the fields lie in a frame's `prefix`, and in the first four bytes of a parity frame's descriptor. */
enum { KIND_SHIFT = 21, STREAM_SHIFT = 4, OFFSET_TOP_MASK = 15 };
enum { GROUP_SIZE_BITS = 25, LAST_GROUP_SHIFT = 31 };

#define STREAM_MASK UINT32_C(0x1FFFF)
#define WHITENING_STEP UINT32_C(0x9E3779B9) /* what the seed gains with every four bytes */

/* For the inner loops of repair: one register, on an 8-bit chip as on a 32-bit one. */
typedef uint_fast8_t fast_byte;

/* A frame's content, in either mode. */
typedef struct {
    uint32_t prefix; /* an address's first 24 bits: the kind in 3, the stream in 17, and the offset's top 4 */
    uint32_t offset;
    uint32_t offset_mask; /* the bits of `offset` that count */
    uint32_t check;       /* the CRC, which also seeds the whitening */
    uint8_t *payload;
    size_t length;
} sdsc_frame;

/* ---- sdsc_codes.c ---- */

uint32_t sdsc_get_number(const uint8_t *bytes, size_t size);
void sdsc_put_number(uint8_t *bytes, size_t size, uint32_t number);
void sdsc_copy(uint8_t *to, const uint8_t *from, size_t size); /* they may overlap if `to` comes first */
void sdsc_clear(void *bytes, size_t size);
uint32_t sdsc_crc(uint32_t crc, const uint8_t *bytes, size_t size);
void sdsc_whiten(uint8_t *bytes, size_t size, uint32_t seed);
uint8_t sdsc_gf_multiply(uint8_t a, uint8_t b);
uint8_t sdsc_gf_divide(uint8_t a, uint8_t b);

/* Whether a tag ends just before `end`. Each of its bytes is XORed with `key`: a compact frame's length, or else 0. */
bool sdsc_is_tag(const uint8_t *end, const uint8_t *tag, uint8_t key);

/* How many bytes of a tag are there, if it ends just before `end` after at most an indel and a substitution.
 * Less than a weak match is no tag. */
enum { WEAK_MATCH = 2, STRONG_MATCH = 3 };
fast_byte sdsc_tag_matches(const uint8_t *end, const uint8_t *tag, uint8_t key);

/* A hypothesis about what happened to a word. Places count from 0. */
typedef struct {
    int drift;       /* -1: a byte was deleted. 1: one was inserted. 0: neither. */
    size_t place;    /* of that byte */
    size_t error_at; /* the place, in the repaired word, of the substitution */
    uint8_t deleted; /* the deleted byte's value */
    uint8_t error;   /* the bits that the substitution flipped, if any */
} sdsc_edit;

/* The search for a word of `size` bytes that starts at `received`, in the decoder's buffer. */
typedef struct sdsc_search {
    sdsc_edit edit;
    sdsc_decoder *decoder;
    uint8_t *received;
    size_t size;
    bool (*judge)(struct sdsc_search *search, uint8_t *word); /* says whether a candidate led to a good frame */
} sdsc_search;

/* Undo the search's edit in place, ask its judge, and then put the bytes back as they were received. */
bool sdsc_try_edit(sdsc_search *search);

/* A word's syndromes, for a Reed-Solomon code with the roots 1, 2, 4, ... */
void sdsc_syndromes(uint8_t *syndromes, fast_byte checks, const uint8_t *word, size_t size);

/* Try each codeword within a substitution, and an indel if `with_indel`, given the syndromes of what was received. */
bool sdsc_search_codewords(sdsc_search *search, const uint8_t *syndromes, fast_byte checks, bool with_indel);

/* A label has three sums of a body's bytes, and the sums d, a, b and c of its signature. */
enum { SUMS = 7 };
void sdsc_compute_label(uint32_t *label, const uint8_t *body, size_t size);
void sdsc_pack_label(uint8_t *bytes, const uint32_t *label, const uint8_t *widths);
void sdsc_unpack_label(uint32_t *label, const uint8_t *bytes, const uint8_t *widths);

/* The drifts are tried in the order 0, -1, 1. A frame then seldom takes a byte of the next for an insertion.
 * Returns false after the last. */
static inline bool sdsc_next_drift(int *drift)
{
    *drift = *drift < 0 ? 1 : *drift - 1;
    return *drift != 0;
}

/* ---- sdsc_encoder.c ---- */

/* Send what lies at the encoder's `payload`, with any address. The encoder must have no parity, and no other use. */
void sdsc_send_alone(sdsc_encoder *encoder, uint32_t prefix, uint32_t offset, size_t length);

/* ---- sdsc_decoder.c ---- */

/* A decoder's phase. The decoder of a retransmitting link stays in PASSING_FRAMES, and follows no stream: it reports
 * every good frame as SDSC_UNSUPPORTED, and the event's `data` points to the sdsc_frame. */
enum { NO_STREAM_YET, STREAM_OPEN, STREAM_ENDED, PASSING_FRAMES };

/* Whether so many bytes from `start` on are here. If not, the decoder will come back when they are. */
bool sdsc_has(sdsc_decoder *decoder, const uint8_t *start, size_t size);

/* Whether to repair a word now: it is here even if it gained a byte, or the line is idle and it may have lost one. */
bool sdsc_is_ripe(sdsc_decoder *decoder, const uint8_t *start, size_t size);

/* Whether a frame of this size fits the buffer, behind the history. The buffer's last byte stays free, because a
 * search reads the last place of a word even if the word came a byte short. */
static inline bool sdsc_fits(const sdsc_decoder *decoder, size_t size) { return size < decoder->size - HISTORY; }
void sdsc_report_too_large(sdsc_decoder *decoder, uint32_t size, uint32_t check);

/* Deliver a frame that ends at `end`, if its CRC matches. `crc` is that of the fields. The payload comes whitened. */
bool sdsc_accept(sdsc_decoder *decoder, sdsc_frame *frame, uint32_t crc, const uint8_t *end);

/* ---- sdsc_byte.c and sdsc_compact.c ----
 * To send, a mode builds the frame around its payload. To read, it gets the place just behind a possible tag. */

size_t sdsc_byte_overhead(size_t block_size); /* or 0 if there is no such block size */
void sdsc_byte_send(const sdsc_encoder *encoder, const sdsc_frame *frame, bool is_full);
bool sdsc_byte_read_intact(sdsc_decoder *decoder, uint8_t *start);
bool sdsc_byte_read_damaged(sdsc_decoder *decoder, uint8_t *start);

void sdsc_compact_send(const sdsc_encoder *encoder, const sdsc_frame *frame);
bool sdsc_compact_read_intact(sdsc_decoder *decoder, uint8_t *start);
bool sdsc_compact_read_damaged(sdsc_decoder *decoder, uint8_t *start);

#endif
