/* What frames are made of: the CRC, the whitening, GF(256), damaged tags, Reed-Solomon words, and byte mode's labels.
 *
 * Tables cost flash, and on an AVR they cost RAM too. So the CRC goes by half bytes, and the field has no logarithms.
 */
#include "sdsc_private.h"

uint32_t sdsc_get_number(const uint8_t *bytes, size_t size)
{
    uint32_t number = 0;
    while (size--)
        number = number << 8 | *bytes++;
    return number;
}

void sdsc_put_number(uint8_t *bytes, size_t size, uint32_t number)
{
    for (; size--; number >>= 8)
        bytes[size] = (uint8_t)number;
}

void sdsc_copy(uint8_t *to, const uint8_t *from, size_t size)
{
    for (size_t i = 0; i != size; i++)
        to[i] = from[i];
}

void sdsc_clear(void *bytes, size_t size)
{
    while (size--)
        ((uint8_t *)bytes)[size] = 0;
}

/* As zlib's crc32: start with 0, and pass each result to the next call. */
uint32_t sdsc_crc(uint32_t crc, const uint8_t *bytes, size_t size)
{
    static const uint32_t of_nibble[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
        0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    crc = ~crc;
    for (const uint8_t *end = bytes + size; bytes != end; bytes++) {
        crc ^= *bytes;
        crc = crc >> 4 ^ of_nibble[crc & 15];
        crc = crc >> 4 ^ of_nibble[crc & 15];
    }
    return ~crc;
}

/* A second call undoes the first. */
void sdsc_whiten(uint8_t *bytes, size_t size, uint32_t seed)
{
    while (size) {
        seed += WHITENING_STEP;
        uint32_t x = (seed ^ seed >> 16) * UINT32_C(0x85EBCA6B);
        x ^= x >> 13;
        size_t count = size < 4 ? size : 4;
        size -= count;
        do {
            *bytes++ ^= (uint8_t)x;
            x >>= 8;
        } while (--count);
    }
}

/* ---- GF(256) ---- */

enum { POLYNOMIAL = 0x11D };

static fast_byte doubled(fast_byte a) { return (fast_byte)(a & 0x80 ? a << 1 ^ POLYNOMIAL : a << 1); }

/* `times` is at least 1. */
static fast_byte halved(fast_byte a, fast_byte times)
{
    do {
        bool is_odd = a & 1;
        a >>= 1;
        if (is_odd)
            a ^= POLYNOMIAL >> 1;
    } while (--times);
    return a;
}

/* It takes one round for each bit of b, so pass the smaller factor last. */
uint8_t sdsc_gf_multiply(uint8_t a, uint8_t b)
{
    fast_byte product = 0, multiple = a, bits = b;
    do {
        if (bits & 1)
            product ^= multiple;
        multiple = doubled(multiple);
    } while (bits >>= 1);
    return (uint8_t)product;
}

/* 1 / b is b^254, and 254 = 2 + 4 + ... + 128. Division by 0 gives 0. */
uint8_t sdsc_gf_divide(uint8_t a, uint8_t b)
{
    for (int i = 0; i < 7; i++) {
        b = sdsc_gf_multiply(b, b);
        a = sdsc_gf_multiply(a, b);
    }
    return a;
}

/* ---- Tags ---- */

bool sdsc_is_tag(const uint8_t *end, const uint8_t *tag, uint8_t key)
{
    for (const uint8_t *own = tag + TAG_SIZE; own != tag;)
        if ((*--end ^ *--own) != key)
            return false;
    return true;
}

/* The bytes behind an indel are in place. Those before it came one place later after a deletion, and one earlier after
 * an insertion. A deletion and a substitution leave two bytes of the tag; any other damage leaves three or more. */
fast_byte sdsc_tag_matches(const uint8_t *end, const uint8_t *tag, uint8_t key)
{
    fast_byte later = 0, earlier = 0;          /* the matches so far, if the indel is yet to come */
    fast_byte if_deleted = 0, if_inserted = 0; /* the most so far, if it is past */
    for (const uint8_t *before = end - HISTORY; before != end - 1; before++) {
        uint8_t byte = *tag++ ^ key;
        if (if_inserted < earlier)
            if_inserted = earlier;
        if (before[1] == byte) {
            if_deleted++;
            if_inserted++;
        }
        if (if_deleted < later)
            if_deleted = later;
        if (before[2] == byte)
            later++;
        if (before[0] == byte)
            earlier++;
    }
    /* An intact tag also looks like a damaged one a byte to either side. It is read where it is. */
    if (later == TAG_SIZE || earlier == TAG_SIZE)
        return 0;
    return if_inserted >= STRONG_MATCH ? if_inserted : if_deleted;
}

/* ---- Edits ---- */

/* Move the bytes up to the place `last` by `step`, which is -1, 0 or 1. What falls off goes to the other end. */
static void rotate(uint8_t *bytes, size_t last, int step)
{
    uint8_t *to = step > 0 ? bytes + last : bytes, fallen = *to;
    for (; last; last--, to -= step)
        *to = to[-step];
    *to = fallen;
}

/* There is no second buffer. The word's end stays where it is, because the next frame may lie behind it, and its start
 * moves by a byte. A deleted byte borrows the room of the byte before the word. */
bool sdsc_try_edit(sdsc_search *search)
{
    const sdsc_edit *edit = &search->edit;
    uint8_t *word = search->received + edit->drift;
    uint8_t *spare = search->received - (edit->drift < 0), borrowed = *spare;
    if (edit->drift < 0)
        *spare = edit->deleted;
    rotate(spare, edit->place, edit->drift);
    word[edit->error_at] ^= edit->error;

    bool is_good = search->judge(search, word);

    word[edit->error_at] ^= edit->error;
    rotate(spare, edit->place, -edit->drift);
    *spare = borrowed;
    return is_good;
}

/* ---- Reed-Solomon words ----
 * A word's last byte has the locator 1, and each earlier byte twice that of the next. Syndrome j is the sum of each
 * byte times its locator to the power j. A codeword's are all zero.
 *
 * These loops take most of a repair's time. They use pointers and test at their ends, for which avr-gcc makes far
 * better code. */

void sdsc_syndromes(uint8_t *syndromes, fast_byte checks, const uint8_t *word, size_t size)
{
    for (fast_byte j = 0; j < checks; j++) {
        fast_byte sum = 0;
        const uint8_t *byte = word;
        do {
            for (fast_byte times = j; times--;)
                sum = doubled(sum);
            sum ^= *byte++;
        } while (byte != word + size);
        syndromes[j] = (uint8_t)sum;
    }
}

/* Fill in the edit for an indel at its place, which has the locator 1. `locator` is that of the word's last byte.
 * Returns false if no codeword is that near. */
static bool solve_edit(sdsc_search *search, const uint8_t *syndromes, fast_byte checks, fast_byte locator)
{
    sdsc_edit *edit = &search->edit;
    const uint8_t *of_error = syndromes;
    /* A deleted byte is an erasure. Forney's syndromes are blind to it, and there is one less of them. */
    uint8_t blind[MAX_CHECKS];
    if (edit->drift < 0) {
        const uint8_t *pair = syndromes;
        uint8_t *sum = blind;
        fast_byte left = --checks;
        do {
            fast_byte first = *pair++;
            *sum++ = (uint8_t)(first ^ *pair);
        } while (--left);
        of_error = blind;
    }
    /* One error makes each syndrome its locator times the one before. The first round fails at 255 of 256 places. */
    const uint8_t *three = of_error;
    for (; checks > 2; checks--, three++)
        if (sdsc_gf_multiply(three[1], three[1]) != sdsc_gf_multiply(three[0], three[2]))
            return false;
    uint8_t error = of_error[0], its_locator = sdsc_gf_divide(of_error[1], error);
    bool has_error = error || three[1]; /* if the first and the last are 0, then all are */
    for (edit->error_at = search->size - 1; has_error && locator != its_locator; locator = doubled(locator))
        if (!edit->error_at--)
            return false;
    if (edit->drift < 0) {
        if (its_locator == 1)
            return false; /* the error cannot lie in the deleted byte */
        error = sdsc_gf_divide(error, its_locator ^ 1);
        edit->deleted = search->received[edit->place] ^ syndromes[0] ^ error;
    }
    edit->error = error;
    return true;
}

/* Start with the indel at the very end, where the word is just the first bytes received, and move it to the front. Each
 * step changes one byte of the word into its neighbour. Whatever byte was received at a deletion's place stands in for
 * the deleted one.
 *
 * Each step also halves all locators, so that the byte which changes next always has the locator 1. Its change is then
 * simply added to every syndrome, and a step needs no multiplication. */
static bool search_places(sdsc_search *search, uint8_t *syndromes, fast_byte checks)
{
    sdsc_edit *edit = &search->edit;
    fast_byte last_locator = 1;
    for (edit->place = search->size - (edit->drift < 0);; edit->place--) {
        if (solve_edit(search, syndromes, checks, last_locator) && sdsc_try_edit(search))
            return true;
        if (!edit->drift || !edit->place)
            return false;
        uint8_t change = search->received[edit->place] ^ search->received[edit->place - 1];
        uint8_t *syndrome = syndromes;
        *syndrome++ ^= change;
        for (fast_byte j = 1; j != checks; j++, syndrome++)
            *syndrome = (uint8_t)halved(*syndrome ^ change, j);
        last_locator = halved(last_locator, 1);
    }
}

bool sdsc_search_codewords(sdsc_search *search, const uint8_t *syndromes, fast_byte checks, bool with_indel)
{
    int *drift = &search->edit.drift;
    *drift = 0;
    do {
        uint8_t moving[MAX_CHECKS];
        sdsc_copy(moving, syndromes, checks);
        if (sdsc_has(search->decoder, search->received, search->size + (size_t)*drift) &&
            search_places(search, moving, checks))
            return true;
    } while (with_indel && sdsc_next_drift(drift));
    return false;
}

#if SDSC_WITH_BYTE_MODE

/* ---- Labels ---- */

/* Running sums from the last byte to the first need no multiplication: a sum of sums weighs byte j by j, and so on.
 *
 * The moduli are those of docs/mathematics.md at q = 256: 2q + 1, 2qn + 1 and 2qn^2 + 1 for the bytes, and 5, 3n + 1,
 * 3n^2 + 1 and 3n^3 + 1 for the *signature*, the bits that say where the bytes rise.
 *
 * With n <= 1023, `weighted` stays below 255 n (n + 1) / 2 < 2^27, and b below (n + 2)^3 / 6 < 2^28. Only `squares` and
 * c must be reduced on the way. A step adds at most 255 n^2 to one and n^3 to the other, which is less than the
 * modulus, so one subtraction does it. Before it, c is at most 3 n^3 + (n + 1)^3 / 3 < 3.6e9 < 2^32. */
void sdsc_compute_label(uint32_t *label, const uint8_t *body, size_t size)
{
    const uint32_t n = (uint32_t)size, squares_modulus = 512 * n * n + 1, c_modulus = 3 * n * n * n + 1;
    uint32_t plain = 0, weighted = 0, squares = 0;
    for (size_t j = size; j--;) {
        squares += weighted;
        plain += body[j];
        weighted += plain;
        squares += weighted;
        if (squares >= squares_modulus)
            squares -= squares_modulus;
    }
    label[0] = plain % 513;
    label[1] = weighted % (512 * n + 1);
    label[2] = squares;

    uint32_t d = 0, a = 0, b = 0, c = 0;
    for (size_t j = size; j--;) {
        if (j == 0 || body[j] > body[j - 1])
            d++;
        a += d;
        c += b;
        b += a;
        c += b;
        if (c >= c_modulus)
            c -= c_modulus;
    }
    label[3] = d % 5;
    label[4] = a % (3 * n + 1);
    label[5] = b % (3 * n * n + 1);
    label[6] = c;
}

/* The sums follow the bit for padding. The bytes must be zero before. */
void sdsc_pack_label(uint8_t *bytes, const uint32_t *label, const uint8_t *widths)
{
    unsigned end = 1;
    for (int k = 0; k < SUMS; k++) {
        end += widths[k];
        unsigned last = end - 1, shift = 7 - last % 8;
        uint8_t *byte = bytes + last / 8;
        *byte |= (uint8_t)(label[k] << shift);
        for (uint32_t rest = label[k] >> (8 - shift); rest; rest >>= 8)
            *--byte |= (uint8_t)rest;
    }
}

void sdsc_unpack_label(uint32_t *label, const uint8_t *bytes, const uint8_t *widths)
{
    unsigned at = 1;
    for (int k = 0; k < SUMS; k++) {
        label[k] = 0;
        for (unsigned end = at + widths[k]; at < end; at++)
            label[k] = label[k] << 1 | (uint32_t)(bytes[at / 8] >> (7 - at % 8) & 1);
    }
}

#endif
