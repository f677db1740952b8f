/* Follows the drift of a group's failed frames. Twin: twins/column_drift.py, which explains the method and prices. */
#include <stdlib.h>

#include "column_grid.h"

enum { WRONG_BYTE = 16, SLIP = 12, DOUBLE_SLIP = 18, HOLE = 12, ERASED_BYTE = 8, JUMP_TO_END = 16, JUMP = 24 };
static const int UNEXPLAINED[2] = {8, 15};

enum { BEAM = 12, MARGIN = 36, MAX_CANDIDATES = 256, THOROUGH_GUESSES = 3, STREAK = 2, PAIR_PERIOD = 8 };
enum { MATCH = 4, SLACK_BYTES = 160, MAX_JUMP_BYTES = 4096, PLACES_PER_TRIAL = 64, MAX_SLIPS = 5, MAX_HOLES = 2 };
enum { BURST = 4, FEW_ROWS = 6, MAX_MOVES = 8, MAX_WINDOW = 48, SPARE_EQUATIONS = 24 };

/* The search for many moves has this many unknowns at most, and fewer than 64 + SPARE_EQUATIONS more equations. */
enum { MAX_OPTIONS = MAX_SLIPS * MAX_GROUP_ROWS, SUM_WORDS = (MAX_OPTIONS + SPARE_EQUATIONS) / 64 + 2 };

/* The effect of some options on the syndromes, and which they are. */
typedef struct {
    uint64_t bits[SUM_WORDS], chosen[SUM_WORDS];
} option_sum;

typedef struct {
    int32_t index, drift, hole, price;
} move;

typedef struct {
    int32_t drifts[MAX_SEGMENTS], holes[MAX_SEGMENTS];
    int64_t cost;
    uint64_t hash; /* of the drifts and the holes */
    int32_t last_move, price, trouble, hole_count;
} guess;

/* A guess for the next column, as a change to one for this column. */
typedef struct {
    const guess *parent;
    move moves[MAX_MOVES];
    int move_count, wrong_count, price;
    uint8_t wrong[MAX_CHECKS];
    int64_t cost;
    uint64_t hash;
} candidate;

typedef struct {
    const grid *g;
    band rows, ahead;
    int64_t column, credit, stuck, least_loss;
    int32_t streaks[256];
    const guess *guess; /* the one being extended, with its syndromes and their price */
    uint64_t packed;
    int price;
    row_list erased; /* in that guess: the unreadable rows, and those in holes */
    dated_move *moves;
    int32_t move_count;
    int found_count;
    /* From here on, nothing needs a first value. */
    candidate found[MAX_CANDIDATES];
    guess beams[2][BEAM];
    option_sum basis[MAX_OPTIONS];
} walk;

static uint64_t hash_of(int32_t index, int32_t drift, int32_t hole_end)
{
    uint64_t x = ((uint64_t)(uint32_t)drift << 32 | (uint32_t)hole_end) * UINT64_C(0x9E3779B97F4A7C15);
    x = (x ^ x >> 29 ^ (uint64_t)index) * UINT64_C(0xC2B2AE3D27D4EB4F);
    return (x ^ x >> 32) * UINT64_C(0xD6E8FEB86659FD93);
}

static uint64_t syndromes(const grid *g, const band *rows, int64_t column, const int32_t *drifts)
{
    uint64_t packed = g->known[column];
    for (int i = 0; i < rows->readable.count; i++) {
        int index = rows->index[rows->readable.row[i]];
        packed ^= g->segments[index].table[segment_value(g, &g->segments[index], column, drifts[index])];
    }
    return packed;
}

/* Find the wrong rows of the column at hand, and return its price. */
static int judge(walk *w, row_list *wrong, uint64_t packed, const row_list *erased)
{
    int unreadable = w->rows.unreadable.count, checks = w->g->checks > unreadable ? w->g->checks - unreadable : 0;
    int left = checks - (erased->count - unreadable), price = ERASED_BYTE * (left > 0 ? checks - left : checks);
    wrong->count = 0;
    if (!packed || left <= 0)
        return price;
    w->credit--;
    wrong_rows(wrong, packed, w->g->checks, erased, &w->rows.readable);
    if (wrong->count == TOO_MANY)
        return price + WRONG_BYTE * (left / 2) + UNEXPLAINED[left % 2];
    return price + WRONG_BYTE * wrong->count;
}

static int32_t hole_end(const walk *w, const move *m) { return m->hole ? (int32_t)w->column + m->hole : 0; }

static void offer(walk *w, const move *moves, int count, int price, const row_list *wrong)
{
    const guess *parent = w->guess;
    int charge = parent->trouble >= BURST && parent->price > price ? parent->price : price;
    candidate c = {parent, {{0, 0, 0, 0}}, count, wrong->count, price, {0}, parent->cost + charge, parent->hash};
    for (int i = 0; i < wrong->count; i++)
        c.wrong[i] = wrong->row[i];
    for (int i = 0; i < count; i++) {
        c.moves[i] = moves[i];
        c.cost += moves[i].price;
        c.hash += hash_of(moves[i].index, moves[i].drift, hole_end(w, &moves[i])) -
                  hash_of(moves[i].index, parent->drifts[moves[i].index], 0);
    }
    for (candidate *rival = w->found; rival < w->found + w->found_count; rival++)
        if (rival->hash == c.hash) {
            if (c.cost < rival->cost)
                *rival = c;
            return;
        }
    if (w->found_count < MAX_CANDIDATES)
        w->found[w->found_count++] = c;
}

static void try_moves(walk *w, const move *moves, int count)
{
    uint64_t packed = w->packed;
    row_list erased = w->erased;
    for (const move *m = moves; m < moves + count; m++) {
        const segment *s = &w->g->segments[m->index];
        uint8_t before = segment_value(w->g, s, w->column, w->guess->drifts[m->index]);
        packed ^= s->table[before ^ segment_value(w->g, s, w->column, m->drift)];
        if (m->hole)
            add_row(&erased, s->locator);
    }
    row_list wrong;
    int price = judge(w, &wrong, packed, &erased);
    if (price < w->price)
        offer(w, moves, count, price, &wrong);
}

static int slips(move *moves, const walk *w, uint8_t row, bool with_doubles)
{
    int32_t index = w->rows.index[row], drift = w->guess->drifts[index], end = (int32_t)w->g->segments[index].end_drift;
    int count = 0;
    moves[count++] = (move){index, drift - 1, 0, SLIP};
    moves[count++] = (move){index, drift + 1, 0, SLIP};
    if (with_doubles) {
        moves[count++] = (move){index, drift - 2, 0, DOUBLE_SLIP};
        moves[count++] = (move){index, drift + 2, 0, DOUBLE_SLIP};
    }
    if (end - drift > 2)
        moves[count++] = (move){index, end, 0, JUMP_TO_END};
    return count;
}

static int slips_and_holes(move moves[MAX_SLIPS + MAX_HOLES], const walk *w, uint8_t row, bool with_doubles)
{
    int count = slips(moves, w, row, with_doubles);
    const segment *s = segment_of(w->g, &w->rows, row);
    int32_t index = w->rows.index[row], drift = w->guess->drifts[index], lost = drift - (int32_t)s->end_drift;
    const int32_t sizes[MAX_HOLES] = {lost, w->least_loss < lost ? (int32_t)w->least_loss : 0};
    for (int i = 0; i < MAX_HOLES; i++)
        if (sizes[i] > 2)
            moves[count++] = (move){index, drift - sizes[i], (sizes[i] * symbol_bits(s) + 7) / 8, HOLE};
    return count;
}

static void try_pairs(walk *w, const row_list *suspects)
{
    move first[MAX_SLIPS + MAX_HOLES], second[MAX_SLIPS + MAX_HOLES];
    for (int i = 0; i < suspects->count; i++) {
        int firsts = slips_and_holes(first, w, suspects->row[i], false);
        for (int k = i + 1; k < suspects->count; k++) {
            int seconds = slips_and_holes(second, w, suspects->row[k], false);
            for (int a = 0; a < firsts; a++)
                for (int b = 0; b < seconds; b++)
                    try_moves(w, (move[]){first[a], second[b]}, 2);
        }
    }
}

static void put_column(option_sum *sum, const walk *w, int column, int left, uint64_t packed)
{
    uint64_t bits = packed_without(packed, w->g->checks, &w->erased);
    int word = column * left / 8, shift = 8 * (column * left % 8);
    sum->bits[word] |= bits << shift;
    if (shift)
        sum->bits[word + 1] |= bits >> (64 - shift);
}

/* Take the basis out of a sum. Returns a word in which something is left, or -1. Each vector of the basis is zero
 * at the pivots of those before it, and its pivot is the lowest bit of the word that this returned for it. */
static int reduce_sum(option_sum *sum, const option_sum *basis, const int *pivot_words, int rank)
{
    for (int i = 0; i < rank; i++) {
        uint64_t word = basis[i].bits[pivot_words[i]];
        if (sum->bits[pivot_words[i]] & word & (0 - word))
            for (int k = 0; k < SUM_WORDS; k++)
                sum->bits[k] ^= basis[i].bits[k], sum->chosen[k] ^= basis[i].chosen[k];
    }
    for (int k = 0; k < SUM_WORDS; k++)
        if (sum->bits[k])
            return k;
    return -1;
}

static bool try_many(walk *w, const row_list *suspects)
{
    const grid *g = w->g;
    move options[MAX_OPTIONS], moves[MAX_MOVES];
    int count = 0, left = g->checks - w->erased.count, pivot_words[MAX_OPTIONS], rank = 0;
    for (int i = 0; i < suspects->count; i++)
        count += slips(options + count, w, suspects->row[i], true);
    int window = (count + SPARE_EQUATIONS + 8 * left - 1) / (8 * left), work = count * (window + count / 16) / 4;
    if (work > w->credit || window > MAX_WINDOW || w->column + window > w->rows.end)
        return false;
    w->credit -= work;
    for (int i = 0; i < count; i++) {
        const segment *s = &g->segments[options[i].index];
        option_sum *sum = memset(&w->basis[rank], 0, sizeof *sum);
        sum->chosen[i / 64] = UINT64_C(1) << i % 64;
        for (int at = 0; at < window; at++) {
            uint8_t before = segment_value(g, s, w->column + at, w->guess->drifts[options[i].index]);
            put_column(sum, w, at, left, s->table[before ^ segment_value(g, s, w->column + at, options[i].drift)]);
        }
        pivot_words[rank] = reduce_sum(sum, w->basis, pivot_words, rank);
        rank += pivot_words[rank] >= 0;
    }
    option_sum target = {{0}, {0}};
    for (int at = 0; at < window; at++)
        put_column(&target, w, at, left, syndromes(g, &w->rows, w->column + at, w->guess->drifts));
    if (reduce_sum(&target, w->basis, pivot_words, rank) >= 0)
        return false;
    int taken = 0;
    for (int i = 0; i < count; i++)
        if (target.chosen[i / 64] >> i % 64 & 1) {
            if (taken == MAX_MOVES || (taken && moves[taken - 1].index == options[i].index))
                return false;
            moves[taken] = (move){options[i].index, options[i].drift, 0, taken < 2 ? SLIP : 0};
            taken++;
        }
    try_moves(w, moves, taken);
    return true;
}

/* Rebuild a row's next MATCH bytes from the other rows. */
static bool rebuild_ahead(uint8_t *rebuilt, walk *w, const segment *s, int64_t drift)
{
    const grid *g = w->g;
    for (int64_t column = w->column; column < w->column + MATCH; column++) {
        seek_band(&w->ahead, g, column);
        uint64_t packed = syndromes(g, &w->ahead, column, w->guess->drifts);
        row_list wrong, faulty = w->ahead.unreadable;
        for (int i = w->rows.unreadable.count; i < w->erased.count; i++)
            add_row(&faulty, w->erased.row[i]);
        add_row(&faulty, s->locator);
        w->credit--;
        wrong_rows(&wrong, packed, g->checks, &faulty, &w->ahead.readable);
        if (wrong.count == TOO_MANY)
            return false;
        for (int i = 0; i < wrong.count; i++)
            add_row(&faulty, wrong.row[i]);
        *rebuilt++ =
            segment_value(g, s, column, drift) ^ error_in(packed, g->checks, &faulty, s->locator, s->multiplier);
    }
    return true;
}

static int64_t larger_of(int64_t a, int64_t b) { return a > b ? a : b; }

static void try_jump(walk *w, uint8_t row)
{
    int32_t index = w->rows.index[row];
    const segment *s = &w->g->segments[index];
    int64_t drift = w->guess->drifts[index], per_byte = 8 / symbol_bits(s);
    uint8_t rebuilt[MATCH];
    if (w->column + MATCH > s->column + s->count || !rebuild_ahead(rebuilt, w, s, drift))
        return;
    int64_t low = larger_of(smaller(drift, s->end_drift) - SLACK_BYTES * per_byte, drift - MAX_JUMP_BYTES * per_byte);
    int64_t high = smaller(larger_of(drift, s->end_drift) + SLACK_BYTES * per_byte, drift + MAX_JUMP_BYTES * per_byte);
    w->credit -= (high - low) / PLACES_PER_TRIAL;
    for (int64_t trial = low; trial <= high; trial++) {
        int matched = 0;
        while (matched < MATCH && segment_value(w->g, s, w->column + matched, trial) == rebuilt[matched])
            matched++;
        if (matched == MATCH) {
            try_moves(w, &(move){index, (int32_t)trial, 0, JUMP}, 1);
            return;
        }
    }
}

/* Let the holes that have ended be forgotten, and list the rows that are erased. */
static void list_erased(walk *w, guess *g)
{
    w->erased = w->rows.unreadable;
    if (!g->hole_count)
        return;
    for (int32_t index = 0; index < w->g->segment_count; index++)
        if (g->holes[index] && g->holes[index] <= w->column) {
            g->hash += hash_of(index, g->drifts[index], 0) - hash_of(index, g->drifts[index], g->holes[index]);
            g->holes[index] = 0;
            g->hole_count--;
        }
    for (int i = 0; i < w->rows.readable.count; i++)
        if (g->holes[w->rows.index[w->rows.readable.row[i]]])
            add_row(&w->erased, w->rows.readable.row[i]);
}

static void extend(walk *w, guess *parent, int rank)
{
    row_list suspects;
    list_erased(w, parent);
    w->guess = parent;
    w->packed = syndromes(w->g, &w->rows, w->column, parent->drifts);
    w->price = judge(w, &suspects, w->packed, &w->erased);
    offer(w, NULL, 0, w->price, &suspects);
    bool is_located = suspects.count != TOO_MANY;
    if (!suspects.count || !(is_located || (rank < THOROUGH_GUESSES && w->credit > 0)))
        return;
    if (!is_located) {
        suspects.count = 0;
        for (int i = 0; i < w->rows.readable.count; i++)
            if (!has_row(&w->erased, w->rows.readable.row[i]))
                add_row(&suspects, w->rows.readable.row[i]);
    }
    for (int i = 0; i < suspects.count; i++) {
        move moves[MAX_SLIPS + MAX_HOLES];
        int count = slips_and_holes(moves, w, suspects.row[i], is_located);
        for (int k = 0; k < count; k++)
            try_moves(w, &moves[k], 1);
    }
    if (rank)
        return;
    for (int i = 0; i < suspects.count; i++)
        if ((is_located ? w->streaks[suspects.row[i]] : w->stuck) >= STREAK && w->credit > 0)
            try_jump(w, suspects.row[i]);
    if (is_located)
        return;
    bool has_found_many = w->stuck >= STREAK && try_many(w, &suspects);
    bool is_stuck_anew = (w->stuck >= STREAK && w->stuck < 3 * STREAK) || w->stuck % PAIR_PERIOD == PAIR_PERIOD - 1;
    bool is_time_for_pairs = suspects.count <= FEW_ROWS || is_stuck_anew;
    if (is_time_for_pairs && !has_found_many && w->credit >= 4 * suspects.count * suspects.count)
        try_pairs(w, &suspects);
}

/* Count how long each row has been wrong in the best guess. `last` lists those that have a count. */
static void note_streaks(walk *w, row_list *last, const candidate *best)
{
    w->stuck = best->wrong_count == TOO_MANY ? w->stuck + 1 : 0;
    if (best->wrong_count == TOO_MANY)
        return;
    int32_t counts[MAX_CHECKS];
    for (int i = 0; i < best->wrong_count; i++)
        counts[i] = w->streaks[best->wrong[i]] + 1;
    while (last->count)
        w->streaks[last->row[--last->count]] = 0;
    for (int i = 0; i < best->wrong_count; i++) {
        w->streaks[best->wrong[i]] = counts[i];
        add_row(last, best->wrong[i]);
    }
}

static void adopt(walk *w, guess *child, const candidate *c)
{
    memcpy(child->drifts, c->parent->drifts, (size_t)w->g->segment_count * sizeof *child->drifts);
    memcpy(child->holes, c->parent->holes, (size_t)w->g->segment_count * sizeof *child->holes);
    child->hole_count = c->parent->hole_count;
    child->cost = c->cost, child->hash = c->hash, child->last_move = c->parent->last_move;
    child->price = c->price, child->trouble = c->price ? c->parent->trouble + 1 : 0;
    for (const move *m = c->moves; m < c->moves + c->move_count; m++) {
        child->drifts[m->index] = m->drift, child->holes[m->index] = hole_end(w, m);
        child->hole_count += m->hole > 0;
        w->moves[w->move_count] = (dated_move){(int32_t)w->column, m->index, m->drift, m->hole, child->last_move};
        child->last_move = w->move_count++;
    }
}

/* Turn the cheapest candidates into the next beam, the earlier first where they tie. Returns its size. */
static int select_beam(walk *w, guess *beam, row_list *streaking)
{
    int size = 0;
    while (size < BEAM && size < w->found_count) {
        candidate *best = w->found;
        for (candidate *c = w->found + 1; c < w->found + w->found_count; c++)
            best = c->cost < best->cost ? c : best;
        if (size && best->cost > beam[0].cost + MARGIN)
            break;
        if (!size)
            note_streaks(w, streaking, best);
        adopt(w, &beam[size++], best);
        best->cost = INT64_MAX;
    }
    return size;
}

int32_t likeliest_moves(dated_move **moves, const grid *g, int64_t budget)
{
    walk *w = malloc(sizeof *w);
    *moves = w ? malloc((size_t)g->width * (2 * BEAM + MAX_MOVES) * sizeof **moves) : NULL;
    if (!*moves) {
        free(w);
        return -1;
    }
    memset(w, 0, offsetof(walk, found));
    w->g = g, w->moves = *moves, w->credit = budget / 2;
    int64_t income = budget / 2 / g->width;
    guess *beam = memset(w->beams[0], 0, sizeof *beam);
    beam->last_move = -1;
    for (int index = 0; index < g->segment_count; index++) {
        const segment *s = &g->segments[index];
        beam->holes[index] = (int32_t)s->hole_end;
        beam->hole_count += s->hole_end > 0;
        if (s->end_drift < -2 && (!w->least_loss || -s->end_drift < w->least_loss))
            w->least_loss = -s->end_drift;
    }
    row_list streaking = {0, {0}};
    for (int size = 1; w->column < g->width; w->column++) {
        seek_band(&w->rows, g, w->column);
        w->credit += income;
        bool is_calm = size == 1 && !beam->price && !beam->hole_count;
        if (is_calm && !syndromes(g, &w->rows, w->column, beam->drifts))
            continue; /* the step below would change nothing */
        w->found_count = 0;
        for (int rank = 0; rank < size; rank++)
            extend(w, &beam[rank], rank);
        beam = w->beams[beam == w->beams[0]];
        size = select_beam(w, beam, &streaking);
    }
    int32_t last = beam->last_move;
    free(w);
    return last;
}
