/* What beam_search.c and wider_searches.c share: the state of the search, and the moves that a row can make.
 * Twin: beam_search.py. */
#ifndef SDSC_BEAM_SEARCH_H
#define SDSC_BEAM_SEARCH_H

#include "column_grid.h"

/* Prices are roughly in bits: an event of price p has a chance of about 2^-p. */
enum {
    WRONG_BYTE = 16,
    ERASED_BYTE = 8,
    SLIP = 12,        /* a drift changes by one symbol */
    DOUBLE_SLIP = 18, /* or by two */
    HOLE = 12,        /* a frame has lost many symbols, and is erased for as long */
    JUMP_TO_END = 16, /* a drift grows to what the next frame's start shows */
    JUMP = 24,        /* it changes by any other amount */
};

enum {
    LARGEST_SLIP = 2,     /* symbols; a larger change of a drift is a hole or a jump */
    MAX_SLIPS = 5,        /* moves that `slips` lists for one row */
    MAX_HOLES = 2,        /* moves that `slips_and_holes` adds to those */
    MAX_MOVES = 8,        /* in one column */
    BEAM = 12,            /* hypotheses that are kept */
    MAX_CANDIDATES = 256, /* from which they are picked */
    SPARE_EQUATIONS = 24, /* a false solution of `try_many` then has a chance of 2^-24 */
};

/* `try_many` has an unknown for each *option*: a move that it may choose. It takes whole columns, so it has fewer than
 * 64 + SPARE_EQUATIONS more equations than unknowns. */
enum { MAX_OPTIONS = MAX_SLIPS * MAX_GROUP_ROWS, SUM_WORDS = (MAX_OPTIONS + SPARE_EQUATIONS) / 64 + 2 };

/* What some options together do to the syndromes of a few columns, and a bit for each option that is among them. */
typedef struct {
    uint64_t bits[SUM_WORDS], chosen[SUM_WORDS];
} option_sum;

/* The segment with this index takes a new drift, and is erased for `hole` columns. */
typedef struct {
    int32_t index, drift, hole, price;
} move;

/* One hypothesis about the drifts of all segments. */
typedef struct {
    int32_t drifts[MAX_SEGMENTS];
    int32_t holes[MAX_SEGMENTS]; /* the column at which each one's hole ends, or 0 */
    int64_t cost;                /* of all its columns and moves so far */
    uint64_t hash;               /* of the drifts and the holes */
    int32_t last_move;           /* an index of the search's `moves`, or -1 */
    int32_t price;               /* of its last column */
    int32_t bad_columns;         /* how many columns in a row have had errors or erasures */
    int32_t hole_count;
} hypothesis;

/* A hypothesis for the next column, as a change to one for this column. */
typedef struct {
    const hypothesis *parent;
    move moves[MAX_MOVES];
    int move_count, wrong_count, price;
    uint8_t wrong[MAX_CHECKS]; /* the rows that it leaves wrong in this column */
    int64_t cost;
    uint64_t hash;
} candidate;

typedef struct {
    const grid *g;
    band rows; /* of the column at hand */
    int64_t column;
    int64_t credit;       /* trials that are left for the wider searches; one trial decodes one column */
    int64_t stuck;        /* for how many columns the best hypothesis has had too many wrong rows */
    int64_t least_loss;   /* of any frame that has lost more than a slip: likely the size of the link's packets */
    uint8_t streaks[256]; /* by locator, for how many columns a row has been wrong, as far as that matters */
    const hypothesis *hypothesis; /* the one being extended, with its syndromes and their price */
    uint64_t packed;
    int price;
    row_list erased;   /* in that hypothesis: the unreadable rows, and then those in holes */
    dated_move *moves; /* of every hypothesis that was ever kept */
    int32_t move_count;
    int found_count;
    /* From here on, nothing needs a first value. */
    candidate found[MAX_CANDIDATES];
    hypothesis beams[2][BEAM]; /* this column's and the next one's, in turn */
    option_sum basis[MAX_OPTIONS];
} beam_search;

/* The packed syndromes of a column, if its segments have these drifts. */
static inline uint64_t syndromes_at(const grid *g, const band *rows, int64_t column, const int32_t *drifts)
{
    uint64_t packed = g->known[column];
    for (int i = 0; i < rows->readable.count; i++) {
        int index = rows->index[rows->readable.row[i]];
        packed ^= g->segments[index].table[segment_value(g, &g->segments[index], column, drifts[index])];
    }
    return packed;
}

/* List the moves of a row that erase nothing. Returns how many they are. */
static inline int slips(move *moves, const beam_search *search, uint8_t row, bool with_doubles)
{
    int32_t index = search->rows.index[row], drift = search->hypothesis->drifts[index],
            end = (int32_t)search->g->segments[index].end_drift;
    int count = 0;
    moves[count++] = (move){index, drift - 1, 0, SLIP};
    moves[count++] = (move){index, drift + 1, 0, SLIP};
    if (with_doubles) {
        moves[count++] = (move){index, drift - 2, 0, DOUBLE_SLIP};
        moves[count++] = (move){index, drift + 2, 0, DOUBLE_SLIP};
    }
    if (end - drift > LARGEST_SLIP)
        moves[count++] = (move){index, end, 0, JUMP_TO_END};
    return count;
}

/* A frame may have lost all at once, or in packets, likely as large as the least loss of any frame. */
static inline int slips_and_holes(move moves[MAX_SLIPS + MAX_HOLES], const beam_search *search, uint8_t row,
                                  bool with_doubles)
{
    int count = slips(moves, search, row, with_doubles);
    const segment *s = segment_of(search->g, &search->rows, row);
    int32_t index = search->rows.index[row], drift = search->hypothesis->drifts[index],
            lost = drift - (int32_t)s->end_drift;
    const int32_t sizes[MAX_HOLES] = {lost, search->least_loss < lost ? (int32_t)search->least_loss : 0};
    for (int i = 0; i < MAX_HOLES; i++)
        if (sizes[i] > LARGEST_SLIP)
            moves[count++] = (move){index, drift - sizes[i], (sizes[i] * symbol_bits(s) + 7) / 8, HOLE};
    return count;
}

/* Add a candidate that makes these moves in the hypothesis at hand, if they make the column cheaper. */
void try_moves(beam_search *search, const move *moves, int count);

/* The wider searches, in wider_searches.c. Each hands what it finds to `try_moves`. */
void try_jump(beam_search *search, uint8_t row);
bool try_many(beam_search *search, const row_list *suspects);
void try_pairs(beam_search *search, const row_list *suspects);

#endif
