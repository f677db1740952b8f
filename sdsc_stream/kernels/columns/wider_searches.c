/* The beam search's *wider searches*, for columns that no single slip or hole explains. Twin: beam_search.py.
 *
 * They look for two moves at once, for many slips at once, and for one row's jump by any distance. All three are costly,
 * so each pays for its work from the beam search's credit. */
#include "beam_search.h"

enum {
    MAX_WINDOW = 48,       /* columns that `try_many` may look at */
    CHARGED_MOVES = 2,     /* only so many of its moves are charged: the equations confirm them */
    MATCH = 4,             /* rebuilt bytes that find a row's place on the wire */
    SLACK_BYTES = 160,     /* how far `try_jump` looks beyond the row's present drift and its last one */
    MAX_JUMP_BYTES = 4096, /* and how far at most */
    PLACES_PER_TRIAL = 64, /* looking at so many costs about as much as decoding a column */
};

/* Try each move of one suspect together with each move of another. */
void try_pairs(beam_search *search, const row_list *suspects)
{
    move first[MAX_SLIPS + MAX_HOLES], second[MAX_SLIPS + MAX_HOLES];
    for (int i = 0; i < suspects->count; i++) {
        int firsts = slips_and_holes(first, search, suspects->row[i], false);
        for (int k = i + 1; k < suspects->count; k++) {
            int seconds = slips_and_holes(second, search, suspects->row[k], false);
            for (int a = 0; a < firsts; a++)
                for (int b = 0; b < seconds; b++)
                    try_moves(search, (move[]){first[a], second[b]}, 2);
        }
    }
}

/* Write the `left` syndromes that the erased rows leave of a column, which counts from the window's start. */
static void put_column(option_sum *sum, const beam_search *search, int column, int left, uint64_t packed)
{
    uint64_t bits = without(packed, search->g->checks, &search->erased);
    int word = column * left / 8, shift = 8 * (column * left % 8);
    sum->bits[word] |= bits << shift;
    if (shift)
        sum->bits[word + 1] |= bits >> (64 - shift);
}

/* Gaussian elimination: take the basis out of a sum. Returns a word in which something is left, or -1.
 * Each vector of the basis is zero at the pivots of those before it, and its pivot is the lowest bit of the word that
 * this returned for it. */
static int reduce_sum(option_sum *sum, const option_sum *basis, const int *pivot_words, int rank)
{
    for (int i = 0; i < rank; i++) {
        uint64_t word = basis[i].bits[pivot_words[i]], pivot = word & (0 - word);
        if (sum->bits[pivot_words[i]] & pivot)
            for (int k = 0; k < SUM_WORDS; k++)
                sum->bits[k] ^= basis[i].bits[k], sum->chosen[k] ^= basis[i].chosen[k];
    }
    for (int k = 0; k < SUM_WORDS; k++)
        if (sum->bits[k])
            return k;
    return -1;
}

/* Find any number of slips at once, if they leave a window of the next few columns with no wrong row at all.
 *
 * What a move does to the syndromes does not depend on the other moves. So this is a system of linear equations over
 * bits, with an unknown for each option, and an equation for each bit of the window's syndromes. */
bool try_many(beam_search *search, const row_list *suspects)
{
    const grid *g = search->g;
    move options[MAX_OPTIONS], moves[MAX_MOVES];
    int count = 0, left = g->checks - search->erased.count, pivot_words[MAX_OPTIONS], rank = 0;
    for (int i = 0; i < suspects->count; i++)
        count += slips(options + count, search, suspects->row[i], true);
    int equations_per_column = 8 * left;
    int window = (count + SPARE_EQUATIONS + equations_per_column - 1) / equations_per_column;
    int work = count * (window + count / 16) / 4; /* in trials, roughly: each option is read, and then eliminated */
    if (work > search->credit || window > MAX_WINDOW || search->column + window > search->rows.end)
        return false;
    search->credit -= work;
    for (int i = 0; i < count; i++) {
        const segment *s = &g->segments[options[i].index];
        option_sum *sum = memset(&search->basis[rank], 0, sizeof *sum);
        sum->chosen[i / 64] = UINT64_C(1) << i % 64;
        for (int at = 0; at < window; at++) {
            uint8_t before = segment_value(g, s, search->column + at, search->hypothesis->drifts[options[i].index]);
            put_column(sum, search, at, left,
                       s->table[before ^ segment_value(g, s, search->column + at, options[i].drift)]);
        }
        pivot_words[rank] = reduce_sum(sum, search->basis, pivot_words, rank);
        rank += pivot_words[rank] >= 0;
    }
    option_sum target = {{0}, {0}};
    for (int at = 0; at < window; at++)
        put_column(&target, search, at, left,
                   syndromes_at(g, &search->rows, search->column + at, search->hypothesis->drifts));
    if (reduce_sum(&target, search->basis, pivot_words, rank) >= 0)
        return false;
    int taken = 0;
    for (int i = 0; i < count; i++)
        if (target.chosen[i / 64] >> i % 64 & 1) {
            bool moves_row_twice = taken && moves[taken - 1].index == options[i].index;
            if (taken == MAX_MOVES || moves_row_twice)
                return false;
            moves[taken] = (move){options[i].index, options[i].drift, 0, taken < CHARGED_MOVES ? SLIP : 0};
            taken++;
        }
    try_moves(search, moves, taken);
    return true;
}

/* Rebuild a row's next MATCH bytes from the other rows. */
static bool rebuild_ahead(uint8_t *rebuilt, beam_search *search, const segment *s, int64_t drift)
{
    const grid *g = search->g;
    band ahead = search->rows;
    for (int64_t column = search->column; column < search->column + MATCH; column++) {
        seek_band(&ahead, g, column);
        uint64_t packed = syndromes_at(g, &ahead, column, search->hypothesis->drifts);
        row_list faulty = ahead.unreadable;
        for (int i = search->rows.unreadable.count; i < search->erased.count; i++)
            add_row(&faulty, search->erased.row[i]);
        add_row(&faulty, s->locator);
        search->credit--;
        if (!add_wrong_rows(&faulty, packed, g->checks, &ahead.readable, MAX_ERRORS))
            return false;
        *rebuilt++ = segment_value(g, s, column, drift) ^ error_in(packed, &faulty, s->locator, s->multiplier);
    }
    return true;
}

/* Rebuild a row's next bytes, look for them on the wire, and try the lowest drift at which they lie there. */
void try_jump(beam_search *search, uint8_t row)
{
    int32_t index = search->rows.index[row];
    const segment *s = &search->g->segments[index];
    int64_t drift = search->hypothesis->drifts[index], per_byte = 8 / symbol_bits(s);
    uint8_t rebuilt[MATCH];
    if (search->column + MATCH > s->column + s->count || !rebuild_ahead(rebuilt, search, s, drift))
        return;
    int64_t low = larger(smaller(drift, s->end_drift) - SLACK_BYTES * per_byte, drift - MAX_JUMP_BYTES * per_byte);
    int64_t high = smaller(larger(drift, s->end_drift) + SLACK_BYTES * per_byte, drift + MAX_JUMP_BYTES * per_byte);
    search->credit -= (high - low) / PLACES_PER_TRIAL;
    for (int64_t trial = low; trial <= high; trial++) {
        int matched = 0;
        while (matched < MATCH && segment_value(search->g, s, search->column + matched, trial) == rebuilt[matched])
            matched++;
        if (matched == MATCH) {
            try_moves(search, &(move){index, (int32_t)trial, 0, JUMP}, 1);
            return;
        }
    }
}
