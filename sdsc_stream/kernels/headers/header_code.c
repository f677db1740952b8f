/* The masked Reed-Solomon code that guards a byte-mode header. Twin: header_code.py.
 *
 * Reed-Solomon codes correct changed bytes, but not shifted ones. So the reader tries each place for an indel. It drops
 * an inserted byte, or treats a deleted one as an erasure, and then corrects at most one more error. On the wire, the
 * whole header is XORed with a fixed mask: the whitening sequence of seed 0. */
#include "header_code.h"

#include "../common/gf256.h"
#include "../cpu/paths.h"

#define CHECK_BITS (8 * HEADER_CHECKS)
#define CHECK_MASK ((UINT64_C(1) << CHECK_BITS) - 1)

enum { NO_ERASURE = -1, TOO_MANY_ERRORS = -1 };

static uint8_t mask[MAX_HEADER];
static uint64_t mask_residues[MAX_HEADER + 1];  /* by size */
static uint64_t remainders[HEADER_CHECKS][256]; /* [k][b]: b x^(6+k) modulo the generator */
/* [i][h][nibble]: the syndromes, a byte each, of a low (h = 0) or high nibble that is i bytes from the end. */
static uint64_t nibble_syndromes[MAX_HEADER][2][16];

/* How a header's check bytes differ from those that it should have. */
static uint64_t residue(const uint8_t *header, int size)
{
    return header_checks(header, size) ^ load_be(header + size - HEADER_CHECKS, HEADER_CHECKS);
}

/* The code is linear, so a masked codeword leaves the same residue as the mask. */
bool header_is_intact(const uint8_t *masked, int size) { return residue(masked, size) == mask_residues[size]; }

static void init_remainders(void)
{
    uint8_t generator[HEADER_CHECKS + 1] = {1}; /* the highest power first */
    for (int root = 0; root < HEADER_CHECKS; root++)
        for (int i = root + 1; i > 0; i--)
            generator[i] ^= gf_multiply(generator[i - 1], gf_exp[root]);
    for (int byte = 0; byte < 256; byte++) {
        uint8_t product[HEADER_CHECKS];
        for (int i = 0; i < HEADER_CHECKS; i++)
            product[i] = gf_multiply((uint8_t)byte, generator[i + 1]);
        remainders[0][byte] = load_be(product, HEADER_CHECKS);
    }
    for (int k = 1; k < HEADER_CHECKS; k++)
        for (int byte = 0; byte < 256; byte++) {
            uint64_t last = remainders[k - 1][byte];
            remainders[k][byte] = (last << 8 & CHECK_MASK) ^ remainders[0][last >> (CHECK_BITS - 8)];
        }
}

static void init_nibble_syndromes(void)
{
    for (int i = 0; i < MAX_HEADER; i++)
        for (int half = 0; half < 2; half++)
            for (int nibble = 0; nibble < 16; nibble++) {
                uint64_t syndromes = 0;
                for (int j = 0; j < HEADER_CHECKS; j++)
                    syndromes |= (uint64_t)gf_multiply((uint8_t)(nibble << 4 * half), gf_exp[i * j]) << 8 * j;
                nibble_syndromes[i][half][nibble] = syndromes;
            }
}

void header_code_init(void)
{
    static const uint8_t zeros[MAX_HEADER];
    portable_path.whiten(mask, zeros, MAX_HEADER, 0);
    init_remainders();
    init_nibble_syndromes();
    for (int size = MIN_HEADER; size <= MAX_HEADER; size++)
        mask_residues[size] = residue(mask, size);
}

void header_mask(uint8_t *restrict out, const uint8_t *restrict in, int size)
{
    /* Steps of a fixed size become one vector instruction each. The last overlaps the one before. */
    enum { STEP = MIN_HEADER };
    for (int at = 0; at < size; at += STEP)
        for (int from = (int)smaller(at, size - STEP), i = from; i < from + STEP; i++)
            out[i] = in[i] ^ mask[i];
}

uint64_t header_checks(const uint8_t *header, int size)
{
    /* Six bytes at a time, as if zeros in front made the length a multiple of six. */
    int first = size % HEADER_CHECKS;
    uint64_t state = 0;
    for (int i = 0; i < first; i++)
        state ^= remainders[first - 1 - i][header[i]];
    for (int at = first; at < size - HEADER_CHECKS; at += HEADER_CHECKS) {
        uint64_t bytes;
        memcpy(&bytes, header + at, 8);
        bytes = BIG64(bytes) >> (64 - CHECK_BITS) ^ state;
        state = 0;
        for (int k = 0; k < HEADER_CHECKS; k++)
            state ^= remainders[k][bytes >> 8 * k & 255];
    }
    return state;
}

uint64_t header_syndromes(uint8_t byte, int from_end)
{
    return nibble_syndromes[from_end][0][byte & 15] ^ nibble_syndromes[from_end][1][byte >> 4];
}

/* A candidate header. Its syndromes are updated with each change, so moving the indel by a byte is cheap. */
typedef struct {
    int size;
    uint8_t header[MAX_HEADER];
    uint64_t syndromes;
} trial;

static void set_byte(trial *t, int i, uint8_t value)
{
    t->syndromes ^= header_syndromes(t->header[i] ^ value, t->size - 1 - i);
    t->header[i] = value;
}

/* Syndrome j. From j = 1 on it is Forney's, which is blind to the byte with that locator, unless that is 0. */
static inline uint8_t syndrome_of(const trial *t, int j, uint8_t erased_locator)
{
    return (uint8_t)(t->syndromes >> 8 * j) ^
           (j ? gf_multiply((uint8_t)(t->syndromes >> 8 * (j - 1)), erased_locator) : 0);
}

/* The index of the one wrong byte that these syndromes show: `size` for none, or TOO_MANY_ERRORS. */
static int locate(const uint8_t *syndromes, int count, int size)
{
    uint8_t ratio = syndromes[0] ? gf_divide(syndromes[1], syndromes[0]) : 0;
    if (syndromes[0] && (!ratio || gf_log[ratio] >= size))
        return TOO_MANY_ERRORS;
    for (int j = 1; j < count; j++)
        if (syndromes[j] != gf_multiply(syndromes[j - 1], ratio))
            return TOO_MANY_ERRORS;
    return syndromes[0] ? size - 1 - gf_log[ratio] : size;
}

/* Add the codeword within one error of the trial, whose byte `erased` is unknown unless it is NO_ERASURE.
 * Returns the new count, which is the old one if there is no such codeword, or if it is listed already. */
static int add_reading(reading *out, int count, const trial *t, int erased, int used)
{
    uint8_t syndromes[HEADER_CHECKS], erased_locator = erased < 0 ? 0 : gf_exp[t->size - 1 - erased];
    const uint8_t middle = syndrome_of(t, 2, erased_locator);
    if (gf_multiply(middle, middle) !=
        gf_multiply(syndrome_of(t, 1, erased_locator), syndrome_of(t, 3, erased_locator)))
        return count; /* the syndromes of one error form a geometric series */
    for (int j = 0; j < HEADER_CHECKS; j++)
        syndromes[j] = syndrome_of(t, j, erased_locator);
    int erasures = erased >= 0; /* each takes a syndrome */
    int wrong = locate(syndromes + erasures, HEADER_CHECKS - erasures, t->size);
    if (wrong == TOO_MANY_ERRORS || wrong == erased)
        return count;
    reading *r = &out[count];
    memcpy(r->header, t->header, MAX_HEADER);
    r->used = used;
    uint8_t error = 0;
    if (wrong < t->size) {
        error = erasures ? gf_divide(syndromes[1], gf_exp[t->size - 1 - wrong] ^ erased_locator) : syndromes[0];
        r->header[wrong] ^= error;
    }
    if (erasures)
        r->header[erased] ^= syndromes[0] ^ error;
    for (int i = 0; i < count; i++)
        if (out[i].used == used && memcmp(out[i].header, r->header, MAX_HEADER) == 0)
            return count;
    return count + 1;
}

int header_readings(reading *out, span received, int size)
{
    static const int surpluses[3] = {0, -1, 1}; /* no indel, a deletion, an insertion */
    const uint8_t *z = received.data;
    if (received.size >= size && header_is_intact(z, size)) {
        header_mask(out->header, z, size);
        out->used = size;
        return 1;
    }
    int count = 0;
    for (int k = 0; k < 3; k++) {
        int surplus = surpluses[k], used = size + surplus;
        if (received.size < used)
            continue;
        /* Start with the indel at the front. After a deletion there, byte 0 is unknown. */
        trial t = {.size = size};
        for (int i = surplus < 0; i < size; i++)
            set_byte(&t, i, z[i + surplus] ^ mask[i]);
        const int places = indel_places(size, surplus);
        for (int p = 0; p < places; p++) { /* the indel is at p */
            if (p > 0)
                set_byte(&t, p - 1, z[p - 1] ^ mask[p - 1]);
            count = add_reading(out, count, &t, surplus < 0 ? p : NO_ERASURE, used);
        }
    }
    return count;
}
