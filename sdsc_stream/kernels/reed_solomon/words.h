/* Reed-Solomon words on a wire that may lose and add bytes. Twin: words.py, which explains the method. */
#ifndef SDSC_WORDS_H
#define SDSC_WORDS_H

#include "../common/gf256.h"
#include "decoding.h"

#define MAX_WORD_SIZE 128
#define MAX_SURPLUS 2 /* of insertions over deletions, or the reverse */

typedef struct {
    int checks;
    uint64_t remainders[8][256]; /* [k][b]: b x^(checks + k) modulo the generator, in the high bytes */
} reed_solomon;

/* What was received of a word of `size` bytes, which was XORed with `mask` before it was sent. */
typedef struct {
    uint8_t padded[MAX_SURPLUS + MAX_WORD_SIZE + MAX_SURPLUS]; /* the bytes, with zeros on both sides */
    const uint8_t *mask;
    int size, checks;
    row_list locators; /* of each of the word's bytes */
    /* [MAX_SURPLUS + surplus][i]: the syndromes of the first i bytes, if all are read behind that surplus. */
    uint64_t before[2 * MAX_SURPLUS + 1][MAX_WORD_SIZE + 1];
} received_bytes;

/* Indels before the bytes p and r of a word. A surplus is 1 for an insertion, -1 for a deletion, or 0. */
typedef struct {
    int p, first_surplus, r, second_surplus;
} two_indels;

/* At how many places a word can have gained a byte (surplus 1) or lost one (-1). With neither, one place serves. */
static inline int indel_places(int size, int surplus) { return surplus ? size + (surplus > 0) : 1; }

void words_init(void);
void reed_solomon_init(reed_solomon *code, int checks);
/* The check bytes that follow a message of eight bytes or more, as a big-endian number. */
uint64_t check_bytes(const reed_solomon *code, const uint8_t *message, int64_t size);
/* Prepare for the surpluses from `least` to `most`, among which is 0. */
void receive_bytes(received_bytes *r, const reed_solomon *code, int size, span bytes, const uint8_t *mask, int least,
                   int most);
/* The rest of `nearest_codeword`, given the syndromes. */
bool correct_bytes(uint8_t *word, const received_bytes *r, two_indels at, uint64_t packed, int errors);

/* The syndromes of one error form a geometric series. So do Forney's, which are blind to the row `erased`, if not 0. */
static inline bool may_be_one_error(uint64_t packed, uint8_t erased)
{
    uint8_t logs[3]; /* with no error all three terms are zero, which passes too */
    for (int j = 0; j < 3; j++, packed >>= 8)
        logs[j] = gf_log[(uint8_t)(packed >> 8) ^ (erased ? gf_multiply(erased, (uint8_t)packed) : 0)];
    return gf_exp[2 * logs[1]] == gf_exp[logs[0] + logs[2]];
}

/* Write the codeword that these indels and at most so many wrong bytes explain, if there is one. */
ALWAYS_INLINE bool nearest_codeword(uint8_t *word, const received_bytes *r, two_indels at, int errors)
{
    /* The indels cut the word in three parts, each of which is read at its own surplus. */
    const uint64_t *front = r->before[MAX_SURPLUS], *middle = r->before[MAX_SURPLUS + at.first_surplus];
    const uint64_t *back = r->before[MAX_SURPLUS + at.first_surplus + at.second_surplus];
    const uint64_t packed = front[at.p] ^ (middle[at.p] ^ middle[at.r]) ^ (back[at.r] ^ back[r->size]);
    /* The commonest searches have a quick test, which rules out nearly every place. */
    const int deletions = (at.first_surplus < 0) + (at.second_surplus < 0);
    const uint8_t erased = deletions ? r->locators.row[at.first_surplus < 0 ? at.p : at.r] : 0;
    if (errors <= 1 && deletions <= 1 && !may_be_one_error(packed, erased))
        return false;
    return correct_bytes(word, r, at, packed, errors);
}

#endif
