#include "decoding.h"

#include "../common/gf256.h"

/* The coefficients of a recurrence, from its leading 1 on. */
typedef struct {
    uint8_t at[MAX_CHECKS];
} polynomial;

static inline uint8_t syndrome_at(uint64_t packed, int j) { return (uint8_t)(packed >> 8 * j); }

/* What a row adds to the packed syndromes, if its byte times its multiplier has this value. */
static uint64_t contribution(uint8_t value, uint8_t locator, int checks)
{
    uint64_t packed = 0;
    for (int j = 0; j < checks; j++, value = gf_multiply(value, locator))
        packed |= (uint64_t)value << 8 * j;
    return packed;
}

void contributions(uint64_t table[256], uint8_t locator, uint8_t multiplier, int checks)
{
    table[0] = 0;
    for (int bit = 1; bit < 256; bit *= 2) {
        const uint64_t of_bit = contribution(gf_multiply((uint8_t)bit, multiplier), locator, checks);
        for (int lower = 0; lower < bit; lower++)
            table[bit + lower] = table[lower] ^ of_bit;
    }
}

/* Make `count` syndromes blind to one row, which leaves one fewer. */
static inline uint64_t erase(uint64_t packed, int count, uint8_t locator)
{
    const uint64_t kept = (UINT64_C(1) << 8 * (count - 1)) - 1;
    return (packed >> 8 & kept) ^ gf_multiply_each(packed & kept, locator);
}

uint64_t without(uint64_t packed, int checks, const row_list *erased)
{
    for (int i = 0; i < erased->count; i++)
        packed = erase(packed, checks - i, erased->row[i]);
    return packed;
}

/* Berlekamp and Massey's algorithm. Returns the recurrence's length, or TOO_MANY if it is over `longest`. */
static int shortest_recurrence(polynomial *current, uint64_t packed, int count, int longest)
{
    polynomial previous = *current = (polynomial){{1}};
    int length = 0, lag = 1;
    uint8_t previous_miss = 1;
    for (int n = 0; n < count; n++, lag++) {
        uint8_t miss = syndrome_at(packed, n); /* the discrepancy */
        for (int i = 1; i <= length; i++)
            miss ^= gf_multiply(current->at[i], syndrome_at(packed, n - i));
        if (!miss)
            continue;
        bool grows = 2 * length <= n;
        int next_length = grows ? n + 1 - length : length;
        if (next_length > longest)
            return TOO_MANY;
        uint8_t factor = gf_divide(miss, previous_miss);
        polynomial before = *current;
        for (int i = lag; i <= next_length; i++)
            current->at[i] ^= gf_multiply(factor, previous.at[i - lag]);
        if (grows)
            length = next_length, previous = before, previous_miss = miss, lag = 0;
    }
    return length;
}

void wrong_rows(row_list *wrong, uint64_t packed, int checks, const row_list *erased, const row_list *candidates,
                int most)
{
    const int left = checks - erased->count;
    wrong->count = left < 0 ? TOO_MANY : 0;
    if (left < 0 || !(packed = without(packed, checks, erased)))
        return;
    polynomial recurrence;
    const int length = shortest_recurrence(&recurrence, packed, left, (int)smaller(most, left / 2));
    /* The wrong rows' locators are the recurrence's roots. A lone one is its coefficient, and more are searched for. */
    if (length == 1 && has_row(candidates, recurrence.at[1]) && !has_row(erased, recurrence.at[1]))
        add_row(wrong, recurrence.at[1]);
    for (int i = 0; length > 1 && i < candidates->count && wrong->count < length; i++) {
        uint8_t total = 1;
        for (int k = 1; k <= length; k++)
            total = gf_multiply(candidates->row[i], total) ^ recurrence.at[k];
        if (!total && !has_row(erased, candidates->row[i]))
            add_row(wrong, candidates->row[i]);
    }
    if (wrong->count != length)
        wrong->count = TOO_MANY;
}

bool add_wrong_rows(row_list *faulty, uint64_t packed, int checks, const row_list *candidates, int most)
{
    row_list wrong;
    wrong_rows(&wrong, packed, checks, faulty, candidates, most);
    for (int i = 0; i < wrong.count; i++)
        add_row(faulty, wrong.row[i]);
    return wrong.count != TOO_MANY;
}

uint8_t error_in(uint64_t packed, const row_list *faulty, uint8_t locator, uint8_t multiplier)
{
    int count = faulty->count; /* the higher syndromes do not reach the result */
    for (int i = 0; i < faulty->count; i++)
        if (faulty->row[i] != locator) {
            packed = erase(packed, count--, faulty->row[i]);
            multiplier = gf_multiply(multiplier, locator ^ faulty->row[i]);
        }
    return gf_divide(syndrome_at(packed, 0), multiplier);
}

/* Gaussian elimination: take the basis out of packed syndromes. Nothing is left if they lie in its span. */
static uint64_t reduced(uint64_t vector, const uint64_t *basis, int rank)
{
    for (int k = 0; k < rank; k++) {
        const int pivot = trailing_zeros64(basis[k]) / 8;
        vector ^= gf_multiply_each(basis[k], gf_divide(syndrome_at(vector, pivot), syndrome_at(basis[k], pivot)));
    }
    return vector;
}

/* If those rows are fewer than the checks, the columns' syndromes span just the space that the powers of their
 * locators do. So several columns together locate twice as many rows as one can. */
void common_rows(row_list *common, const uint64_t *columns, int checks, const row_list *erased,
                 const row_list *candidates)
{
    uint64_t basis[MAX_CHECKS];
    int rank = 0, left = checks - erased->count;
    for (int i = 0; i < checks; i++) {
        basis[rank] = reduced(without(columns[i], checks, erased), basis, rank);
        rank += basis[rank] != 0;
    }
    common->count = 0;
    for (int i = 0; rank < left && i < candidates->count; i++)
        if (!reduced(contribution(1, candidates->row[i], left), basis, rank))
            add_row(common, candidates->row[i]);
}
