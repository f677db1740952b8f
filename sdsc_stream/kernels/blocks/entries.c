/* A block's entry in a signature: its label as one big-endian number, then its CRC-32. Twin: entries.py.
 *
 * That number has up to 181 bits, so it is multiplied and divided a byte at a time. A modulus has at most 50 bits, which
 * leaves room for a byte beside it. */
#include "blocks.h"

static label label_moduli(int64_t length)
{
    label moduli;
    for (int j = 0; j < SYMBOL_SUMS; j++)
        moduli.sum[j] = symbol_modulus(j, length, BLOCK_Q);
    memcpy(moduli.sum + SYMBOL_SUMS, code_moduli(length).m, sizeof(moments));
    return moduli;
}

static void write_label(uint8_t *number, int64_t size, span block)
{
    const label sums = qary_label(block, BLOCK_Q), moduli = label_moduli(block.size);
    memset(number, 0, (size_t)size);
    int64_t highest = size; /* the bytes before this one are still zero */
    for (int j = 0; j < LABEL_SUMS; j++) {
        int64_t carry = sums.sum[j], at = size;
        for (; at > 0 && (carry || at > highest); carry >>= 8) {
            carry += number[--at] * moduli.sum[j];
            number[at] = (uint8_t)carry;
        }
        highest = at;
    }
}

void write_entry(uint8_t *entry, int64_t entry_size, span block)
{
    store_be(entry + entry_size - BLOCK_CHECK_SIZE, BLOCK_CHECK_SIZE, crc_of(block));
    write_label(entry, entry_size - BLOCK_CHECK_SIZE, block);
}

bool has_label(span entry)
{
    for (int64_t at = 0; at < entry.size - BLOCK_CHECK_SIZE; at++)
        if (entry.data[at] != 0xFF)
            return true;
    return false;
}

label label_in(span entry, int64_t length)
{
    const label moduli = label_moduli(length);
    uint8_t number[MAX_ENTRY_SIZE];
    memcpy(number, entry.data, (size_t)entry.size);
    label sums;
    for (int j = LABEL_SUMS - 1; j >= 0; j--) {
        int64_t rest = 0;
        for (int64_t at = 0; at < entry.size - BLOCK_CHECK_SIZE; at++) {
            rest = rest << 8 | number[at];
            number[at] = rest < moduli.sum[j] ? 0 : (uint8_t)(rest / moduli.sum[j]);
            rest -= number[at] * moduli.sum[j];
        }
        sums.sum[j] = rest;
    }
    return sums;
}

bool fits_entry(span block, span entry)
{
    const int64_t label_size = entry.size - BLOCK_CHECK_SIZE;
    if (crc_of(block) != load_be(entry.data + label_size, BLOCK_CHECK_SIZE))
        return false;
    if (!has_label(entry))
        return true;
    uint8_t number[MAX_ENTRY_SIZE];
    write_label(number, label_size, block);
    return memcmp(number, entry.data, (size_t)label_size) == 0;
}
