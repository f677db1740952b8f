/* Decoding one column of a parity group. column_code.h explains the terms. Twin: column_code.py. */
#include "column_code.h"

#include "../common/gf256.h"

/* Syndromes, or the coefficients of a polynomial. */
typedef struct {
    int count;
    uint8_t at[MAX_CHECKS + 1];
} vector;

void contributions(uint64_t table[256], uint8_t locator, uint8_t multiplier, int checks)
{
    table[0] = 0;
    for (int bit = 1; bit < 256; bit *= 2) {
        uint8_t term = gf_multiply((uint8_t)bit, multiplier);
        uint64_t packed = 0;
        for (int j = 0; j < checks; j++, term = gf_multiply(term, locator))
            packed |= (uint64_t)term << 8 * j;
        for (int lower = 0; lower < bit; lower++)
            table[bit + lower] = table[lower] ^ packed;
    }
}

static vector unpacked(uint64_t packed, int checks)
{
    vector syndromes = {checks, {0}};
    for (int j = 0; j < MAX_CHECKS; j++)
        syndromes.at[j] = (uint8_t)(packed >> 8 * j);
    return syndromes;
}

/* Make the syndromes blind to one row, which leaves one fewer. */
static void erase(vector *syndromes, uint8_t locator)
{
    syndromes->count--;
    for (int j = 0; j < syndromes->count; j++)
        syndromes->at[j] = syndromes->at[j + 1] ^ gf_multiply(syndromes->at[j], locator);
}

static vector without(uint64_t packed, int checks, const row_list *erased)
{
    vector syndromes = unpacked(packed, checks);
    for (int i = 0; i < erased->count; i++)
        erase(&syndromes, erased->row[i]);
    return syndromes;
}

uint64_t packed_without(uint64_t packed, int checks, const row_list *erased)
{
    if (!erased->count)
        return packed;
    vector syndromes = without(packed, checks, erased);
    packed = 0;
    for (int j = 0; j < syndromes.count; j++)
        packed |= (uint64_t)syndromes.at[j] << 8 * j;
    return packed;
}

static int first_nonzero(const vector *v)
{
    int i = 0;
    while (i < v->count && !v->at[i])
        i++;
    return i;
}

static bool is_null(const vector *v) { return first_nonzero(v) == v->count; }

/* Berlekamp and Massey's algorithm. Returns the recurrence's length, or TOO_MANY. */
static int shortest_recurrence(vector *current, const vector *syndromes)
{
    *current = (vector){0, {1}};
    vector previous = *current;
    int length = 0, lag = 1;
    uint8_t previous_miss = 1;
    for (int n = 0; n < syndromes->count; n++, lag++) {
        uint8_t miss = syndromes->at[n]; /* the discrepancy */
        for (int i = 1; i <= length; i++)
            miss ^= gf_multiply(current->at[i], syndromes->at[n - i]);
        if (!miss)
            continue;
        bool grows = 2 * length <= n;
        int next_length = grows ? n + 1 - length : length;
        if (2 * next_length > syndromes->count)
            return TOO_MANY;
        uint8_t factor = gf_divide(miss, previous_miss);
        vector before = *current;
        for (int i = lag; i <= next_length; i++)
            current->at[i] ^= gf_multiply(factor, previous.at[i - lag]);
        if (grows)
            length = next_length, previous = before, previous_miss = miss, lag = 0;
    }
    return length;
}

void wrong_rows(row_list *wrong, uint64_t packed, int checks, const row_list *erased, const row_list *candidates)
{
    wrong->count = erased->count > checks ? TOO_MANY : 0;
    if (wrong->count == TOO_MANY || !packed)
        return;
    vector recurrence, syndromes = without(packed, checks, erased);
    int length = shortest_recurrence(&recurrence, &syndromes);
    /* The wrong rows' locators are the recurrence's roots. A lone one is its coefficient, and more are searched for. */
    if (length == 1 && has_row(candidates, recurrence.at[1]) && !has_row(erased, recurrence.at[1]))
        add_row(wrong, recurrence.at[1]);
    for (int i = 0; length > 1 && i < candidates->count && wrong->count < length; i++) {
        uint8_t total = 1;
        for (int k = 1; k <= length; k++)
            total = gf_multiply_by_nibbles(candidates->row[i], total) ^ recurrence.at[k];
        if (!total && !has_row(erased, candidates->row[i]))
            add_row(wrong, candidates->row[i]);
    }
    if (wrong->count != length)
        wrong->count = TOO_MANY;
}

uint8_t error_in(uint64_t packed, int checks, const row_list *faulty, uint8_t locator, uint8_t multiplier)
{
    vector syndromes = unpacked(packed, checks);
    syndromes.count = faulty->count; /* the higher ones do not reach the result */
    for (int i = 0; i < faulty->count; i++)
        if (faulty->row[i] != locator) {
            erase(&syndromes, faulty->row[i]);
            multiplier = gf_multiply(multiplier, locator ^ faulty->row[i]);
        }
    return gf_divide(syndromes.at[0], multiplier);
}

/* Gaussian elimination: take the basis out of v. Nothing is left if v lies in its span. */
static void reduce(vector *v, const vector *basis, int rank)
{
    for (const vector *known = basis; known < basis + rank; known++) {
        int pivot = first_nonzero(known);
        uint8_t factor = gf_divide(v->at[pivot], known->at[pivot]);
        for (int i = 0; i < v->count; i++)
            v->at[i] ^= gf_multiply(factor, known->at[i]);
    }
}

/* If those rows are fewer than the checks, the columns' syndromes span just the space that the powers of their
 * locators do. So several columns together locate twice as many rows as one can. */
void common_rows(row_list *common, const uint64_t *columns, int checks, const row_list *erased,
                 const row_list *candidates)
{
    vector basis[MAX_CHECKS];
    int rank = 0, left = checks - erased->count;
    for (int i = 0; i < checks; i++) {
        basis[rank] = without(columns[i], checks, erased);
        reduce(&basis[rank], basis, rank);
        rank += !is_null(&basis[rank]);
    }
    common->count = 0;
    for (int i = 0; rank < left && i < candidates->count; i++) {
        vector powers = {left, {1}};
        for (int j = 1; j < left; j++)
            powers.at[j] = gf_multiply(powers.at[j - 1], candidates->row[i]);
        reduce(&powers, basis, rank);
        if (is_null(&powers))
            add_row(common, candidates->row[i]);
    }
}
