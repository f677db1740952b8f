#include "words.h"

static uint64_t byte_syndromes[MAX_WORD_SIZE][256]; /* [i][b]: of a byte b that has i bytes behind it */

void words_init(void)
{
    for (int i = 0; i < MAX_WORD_SIZE; i++)
        contributions(byte_syndromes[i], gf_exp[i], 1, MAX_CHECKS);
}

void reed_solomon_init(reed_solomon *code, int checks)
{
    uint8_t generator[1 + MAX_CHECKS] = {1}; /* the highest power first */
    for (int root = 0; root < checks; root++)
        for (int i = root + 1; i > 0; i--)
            generator[i] ^= gf_multiply(generator[i - 1], gf_exp[root]);
    code->checks = checks;
    for (int byte = 0; byte < 256; byte++)
        code->remainders[0][byte] = gf_multiply_each(load_be(generator + 1, MAX_CHECKS), (uint8_t)byte);
    for (int k = 1; k < 8; k++)
        for (int byte = 0; byte < 256; byte++) {
            const uint64_t last = code->remainders[k - 1][byte];
            code->remainders[k][byte] = last << 8 ^ code->remainders[0][last >> 56];
        }
}

static inline uint64_t remainder_of(const reed_solomon *code, uint64_t bytes)
{
    uint64_t rest = 0;
    for (int k = 0; k < 8; k++)
        rest ^= code->remainders[k][bytes >> 8 * k & 255];
    return rest;
}

uint64_t check_bytes(const reed_solomon *code, const uint8_t *message, int64_t size)
{
    /* Eight bytes at a time, as if zeros in front made the size a multiple of eight. */
    const int64_t first = (size - 1) % 8 + 1;
    uint64_t rest = remainder_of(code, load_be64(message) >> 8 * (8 - first));
    for (int64_t at = first; at < size; at += 8)
        rest = remainder_of(code, load_be64(message + at) ^ rest);
    return rest >> (64 - 8 * code->checks);
}

void receive_bytes(received_bytes *r, const reed_solomon *code, int size, span bytes, const uint8_t *mask, int least,
                   int most)
{
    const uint64_t in_checks = UINT64_MAX >> (64 - 8 * code->checks);
    memset(r->padded, 0, sizeof r->padded);
    memcpy(r->padded + MAX_SURPLUS, bytes.data, (size_t)smaller(bytes.size, size + MAX_SURPLUS));
    r->mask = mask, r->checks = code->checks;
    r->size = r->locators.count = size;
    for (int i = 0; i < size; i++)
        r->locators.row[i] = gf_exp[size - 1 - i];
    for (int surplus = least; surplus <= most; surplus++) {
        uint64_t packed = r->before[MAX_SURPLUS + surplus][0] = 0;
        for (int i = 0; i < size; i++) {
            packed ^= byte_syndromes[size - 1 - i][r->padded[MAX_SURPLUS + surplus + i] ^ mask[i]];
            r->before[MAX_SURPLUS + surplus][i + 1] = packed & in_checks;
        }
    }
}

bool correct_bytes(uint8_t *word, const received_bytes *r, two_indels at, uint64_t packed, int errors)
{
    row_list faulty;
    faulty.count = 0;
    if (at.first_surplus < 0)
        add_row(&faulty, r->locators.row[at.p]);
    if (at.second_surplus < 0)
        add_row(&faulty, r->locators.row[at.r]);
    if (!add_wrong_rows(&faulty, packed, r->checks, &r->locators, errors))
        return false;
    const uint8_t *bytes = r->padded + MAX_SURPLUS, *mask = r->mask;
    memcpy(word, bytes, (size_t)at.p);
    memcpy(word + at.p, bytes + at.p + at.first_surplus, (size_t)(at.r - at.p));
    memcpy(word + at.r, bytes + at.r + at.first_surplus + at.second_surplus, (size_t)(r->size - at.r));
    for (int i = 0, size = r->size; i < size; i++)
        word[i] ^= mask[i];
    for (int k = 0; k < faulty.count; k++)
        word[r->size - 1 - gf_log[faulty.row[k]]] ^= error_in(packed, &faulty, faulty.row[k], 1);
    return true;
}
