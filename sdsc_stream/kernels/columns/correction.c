/* Corrects the failed frames of a parity group, column by column. Twin: correction.py.
 *
 * beam_search.c first finds where each frame has slipped. This file then reads the frames at those drifts, and decodes
 * every column. One with too many wrong rows has *failed*. It gets further chances, in which the rows that are likely
 * to be wrong are erased, since an erased row takes one check where a wrong one takes two. */
#include <stdlib.h>

#include "../common/gf256.h"
#include "../cpu/paths.h"
#include "column_grid.h"

/* How much the drifts alone make us doubt a segment's byte, from least to most. */
enum { SOUND, AT_SLIP, IN_HOLE };

enum {
    LONGEST_SLIP = 2, /* bytes; a larger loss is a hole */
    /* A row is in a burst beside a stretch of failed columns if it is wrong in so many of so many columns there. */
    BURST_VOTES = 3,
    BURST_WINDOW = 6,
    /* The search for flipped bits is for a failed column among few rows. With many, it finds chance solutions. */
    MAX_FLIP_ROWS = 24,
    MAX_FLIP_SEARCHES = 16,
};

/* How many checks must be left over to confirm a correction. Rows that were fitted to the syndromes need one. */
enum { NO_SPARE_CHECK, ONE_SPARE_CHECK };

/* A column's wrong rows, where none is erased but the unreadable ones. */
typedef struct {
    int8_t count;
    uint8_t row[MAX_ERRORS];
} finding;

typedef struct {
    grid *g;
    band rows;
    uint64_t *syndromes; /* of each column, as it was read */
    finding *wrong;      /* likewise */
    int flip_searches;
} correction;

void seek_band(band *b, const grid *g, int64_t column)
{
    if (column >= b->start && column < b->end)
        return;
    b->start = 0, b->end = g->width, b->readable.count = b->unreadable.count = 0;
    for (int index = 0; index < g->segment_count; index++) {
        const segment *s = &g->segments[index];
        const int64_t edges[2] = {s->column, s->column + s->count};
        for (int i = 0; i < 2; i++)
            if (edges[i] > column)
                b->end = smaller(b->end, edges[i]);
            else if (edges[i] > b->start)
                b->start = edges[i];
        if (edges[0] <= column && column < edges[1]) {
            add_row(s->seed < 0 ? &b->unreadable : &b->readable, s->locator);
            b->index[s->locator] = (uint8_t)index;
        }
    }
}

/* Set the doubt of those columns from `start` up to `end` that lie in the segment. */
static void doubt(segment *s, int64_t start, int64_t end, uint8_t level)
{
    for (int64_t at = larger(start - s->column, 0); at < smaller(end - s->column, s->count); at++)
        s->doubts[at] = level;
}

static void apply_move(segment *s, const dated_move *m)
{
    int64_t lost = -((m->drift - s->drift) * symbol_bits(s) >> 3); /* in bytes, rounded up */
    if (m->hole)
        doubt(s, m->column, m->column + m->hole, IN_HOLE);
    else /* the search sees a slip late, so the bytes just before it are in doubt */
        doubt(s, m->column - larger(lost, 1), m->column, lost > LONGEST_SLIP ? IN_HOLE : AT_SLIP);
    if (m->drift > s->drift)
        s->insertions += m->drift - s->drift;
    else
        s->deletions += s->drift - m->drift;
    s->drift = m->drift;
}

/* Turn a list of moves round, so that `before` leads to the next one. Returns the first. */
static int32_t reversed(dated_move *moves, int32_t last)
{
    int32_t first = -1;
    while (last >= 0) {
        int32_t before = moves[last].before;
        moves[last].before = first;
        first = last, last = before;
    }
    return first;
}

/* Read every segment at the drifts that the moves give it, and find each column's wrong rows. */
static void read_columns(correction *c, dated_move *moves, int32_t last)
{
    grid *g = c->g;
    int32_t next = reversed(moves, last);
    for (segment *s = g->segments; s < g->segments + g->segment_count; s++)
        doubt(s, 0, s->hole_end, IN_HOLE);
    for (int64_t column = 0; column < g->width; column++) {
        for (; next >= 0 && moves[next].column == column; next = moves[next].before)
            apply_move(&g->segments[moves[next].index], &moves[next]);
        seek_band(&c->rows, g, column);
        uint64_t packed = g->known[column];
        for (int i = 0; i < c->rows.readable.count; i++) {
            segment *s = segment_of(g, &c->rows, c->rows.readable.row[i]);
            uint8_t value = segment_value(g, s, column, s->drift);
            s->plain[column - s->column] = value;
            packed ^= s->table[value];
        }
        row_list wrong;
        wrong_rows(&wrong, packed, g->checks, &c->rows.unreadable, &c->rows.readable, MAX_ERRORS);
        c->syndromes[column] = packed;
        c->wrong[column].count = (int8_t)wrong.count;
        for (int i = 0; i < wrong.count; i++)
            c->wrong[column].row[i] = wrong.row[i];
    }
}

static int ones_in(unsigned byte) { return byte ? (int)(byte & 1) + ones_in(byte >> 1) : 0; }

/* Solve for the faulty rows of a column, given that all the others are right. */
static void correct(correction *c, int64_t column, const row_list *faulty)
{
    for (int i = 0; i < faulty->count; i++) {
        segment *s = segment_of(c->g, &c->rows, faulty->row[i]);
        uint8_t error = error_in(c->syndromes[column], faulty, s->locator, s->multiplier);
        s->plain[column - s->column] ^= error;
        if (s->seed >= 0 && s->doubts[column - s->column] == SOUND)
            s->substitutions += symbol_bits(s) == 1 ? ones_in(error) : error != 0;
    }
}

/* Correct a column with the suspects erased, if that succeeds and leaves so many checks to confirm it. */
static bool fix(correction *c, int64_t column, const row_list *suspects, int spare_checks)
{
    row_list faulty = c->rows.unreadable;
    for (int i = 0; i < suspects->count; i++)
        add_row(&faulty, suspects->row[i]);
    const int checks = c->g->checks, left = checks - faulty.count - spare_checks;
    if (left < 0 || !add_wrong_rows(&faulty, c->syndromes[column], checks, &c->rows.readable, left / 2))
        return false;
    correct(c, column, &faulty);
    return true;
}

static bool fix_erasing(correction *c, int64_t column, const row_list *suspects, int spare_checks)
{
    return suspects->count && fix(c, column, suspects, spare_checks);
}

static bool fix_plainly(correction *c, int64_t column) { return fix(c, column, &(row_list){0, {0}}, NO_SPARE_CHECK); }

/* Correct a column with those rows erased whose doubt there is `least` or more. */
static bool fix_doubted(correction *c, int64_t column, uint8_t least)
{
    row_list doubted = {0, {0}};
    for (int i = 0; c->syndromes[column] && i < c->rows.readable.count; i++) {
        const segment *s = segment_of(c->g, &c->rows, c->rows.readable.row[i]);
        if (s->doubts[column - s->column] >= least)
            add_row(&doubted, s->locator);
    }
    return fix_erasing(c, column, &doubted, NO_SPARE_CHECK);
}

/* Correct a column with the readable ones among these rows erased. */
static bool fix_readable(correction *c, int64_t column, const row_list *rows, int spare_checks)
{
    row_list suspects = {0, {0}};
    for (int i = 0; i < rows->count; i++)
        if (has_row(&c->rows.readable, rows->row[i]))
            add_row(&suspects, rows->row[i]);
    return fix_erasing(c, column, &suspects, spare_checks);
}

/* Correct a column if, with this bit of a segment flipped, its other errors are single bits or lie in bursts. */
static bool fix_flip(correction *c, int64_t column, const segment *s, int flip, const row_list *in_bursts)
{
    const grid *g = c->g;
    uint64_t packed = c->syndromes[column] ^ s->table[flip];
    row_list faulty = c->rows.unreadable;
    if (!add_wrong_rows(&faulty, packed, g->checks, &c->rows.readable, MAX_ERRORS) || has_row(&faulty, s->locator))
        return false;
    for (int i = c->rows.unreadable.count; i < faulty.count; i++) {
        const segment *other = segment_of(g, &c->rows, faulty.row[i]);
        if (!has_row(in_bursts, other->locator) &&
            ones_in(error_in(packed, &faulty, other->locator, other->multiplier)) != 1)
            return false;
    }
    add_row(&faulty, s->locator);
    correct(c, column, &faulty);
    return true;
}

/* In bit mode most wrong bytes have one wrong bit. Find a flip that leaves only errors of that kind. */
static bool fix_flips(correction *c, int64_t column, const row_list *in_bursts)
{
    const row_list *readable = &c->rows.readable;
    bool can_locate_a_row = c->g->checks - c->rows.unreadable.count >= 2;
    if (readable->count > MAX_FLIP_ROWS || !can_locate_a_row || c->flip_searches >= MAX_FLIP_SEARCHES)
        return false;
    c->flip_searches++;
    for (int i = 0; i < readable->count; i++) {
        const segment *s = segment_of(c->g, &c->rows, readable->row[i]);
        for (int flip = 1; flip < 256 && symbol_bits(s) == 1; flip *= 2)
            if (fix_flip(c, column, s, flip, in_bursts))
                return true;
    }
    return false;
}

/* Add the rows that are wrong in BURST_VOTES of these columns. */
static void add_bursts(row_list *in_bursts, const correction *c, int64_t start, int64_t end)
{
    uint8_t votes[256] = {0};
    for (int64_t column = larger(start, 0); column < smaller(end, c->g->width); column++)
        for (int i = 0; i < c->wrong[column].count; i++) {
            uint8_t row = c->wrong[column].row[i];
            if (++votes[row] == BURST_VOTES && !has_row(in_bursts, row))
                add_row(in_bursts, row);
        }
}

/* Correct a stretch of failed columns. Each tries the rows in holes first, then those that are wrong all along the
 * stretch, then those in bursts beside it, then flipped bits, and at last the rows that have slipped there. */
static void fix_failures(correction *c, int64_t start, int64_t end)
{
    const grid *g = c->g;
    row_list in_bursts = {0, {0}}, common = {0, {0}}, found;
    add_bursts(&in_bursts, c, start - BURST_WINDOW, start);
    add_bursts(&in_bursts, c, end, end + BURST_WINDOW);
    for (int64_t column = start; column < end; column++) {
        seek_band(&c->rows, g, column);
        if (fix_doubted(c, column, IN_HOLE) || fix_readable(c, column, &common, ONE_SPARE_CHECK))
            continue;
        if (column + g->checks <= end && c->rows.unreadable.count < g->checks) {
            common_rows(&found, c->syndromes + column, g->checks, &c->rows.unreadable, &c->rows.readable);
            if (fix_erasing(c, column, &found, ONE_SPARE_CHECK)) {
                common = found;
                continue;
            }
        }
        if (!fix_readable(c, column, &in_bursts, NO_SPARE_CHECK) && !fix_plainly(c, column) &&
            !fix_flips(c, column, &in_bursts))
            fix_doubted(c, column, AT_SLIP);
    }
}

static bool has_failed(const correction *c, int64_t column)
{
    return column < c->g->width && c->wrong[column].count == TOO_MANY;
}

static void fix_columns(correction *c)
{
    for (int64_t column = 0, end; column < c->g->width; column = end) {
        end = column + 1;
        if (has_failed(c, column)) {
            /* A lone column that decodes between two that do not may well do so by chance. */
            while (has_failed(c, end) || has_failed(c, end + 1))
                end++;
            fix_failures(c, column, end);
        } else if (c->syndromes[column]) {
            seek_band(&c->rows, c->g, column);
            if (!fix_doubted(c, column, IN_HOLE))
                fix_plainly(c, column);
        }
    }
}

/* Fill in the grid's `known`, which must be zeros before. `row` is room for one row. */
static void known_syndromes(grid *g, uint8_t *row, span known, const uint8_t *code)
{
    uint8_t factors[MAX_GROUP_ROWS];
    int64_t rows = known.size / g->width;
    for (int64_t r = 0; r < rows; r++)
        factors[r] = code[2 * r + 1];
    for (int j = 0; j < g->checks; j++) {
        gf_combine(row, 1, (span){factors, rows}, known, g->width);
        for (int64_t column = 0; column < g->width; column++)
            g->known[column] |= (uint64_t)row[column] << 8 * j;
        for (int64_t r = 0; r < rows; r++)
            factors[r] = gf_multiply(factors[r], code[2 * r]);
    }
}

/* Returns what is left of `room`, of which the segment takes twice its skip and count. It must hold zeros. */
static uint8_t *prepare_segment(segment *s, uint8_t *room, const uint8_t *code, int checks)
{
    /* Whitening the first half into the second gives the sequence itself. The zeros then serve as doubts: all SOUND. */
    int64_t length = s->skip + s->count;
    path->whiten(room + length, room, length, (uint32_t)s->seed);
    s->doubts = room, s->whitening = room + length + s->skip;
    s->locator = code[2 * s->row], s->multiplier = code[2 * s->row + 1];
    contributions(s->table, s->locator, s->multiplier, checks);
    return room + 2 * length;
}

bool correct_columns(grid *g, span known, const uint8_t *code, int64_t budget)
{
    size_t width = (size_t)g->width, size = width;
    for (const segment *s = g->segments; s < g->segments + g->segment_count; s++)
        size += 2 * (size_t)(s->skip + s->count);
    uint8_t *bytes = calloc(size, 1); /* one row, and then each segment's room */
    correction c = {.g = g};
    c.syndromes = calloc(2 * width, sizeof *c.syndromes); /* the second half is for the grid's `known` */
    c.wrong = calloc(width, sizeof *c.wrong);
    dated_move *moves = NULL;
    if (bytes && c.syndromes && c.wrong) {
        g->known = c.syndromes + width;
        known_syndromes(g, bytes, known, code);
        uint8_t *room = bytes + width;
        for (segment *s = g->segments; s < g->segments + g->segment_count; s++)
            room = prepare_segment(s, room, code, g->checks);
        int32_t last = likeliest_moves(&moves, g, budget);
        if (moves) {
            read_columns(&c, moves, last);
            fix_columns(&c);
        }
    }
    bool is_done = moves != NULL;
    free(moves), free(c.wrong), free(c.syndromes), free(bytes);
    return is_done;
}
