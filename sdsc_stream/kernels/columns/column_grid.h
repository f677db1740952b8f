/* A parity group as the beam search sees it: the syndromes of its known rows, and the wire of its failed ones.
 * Twin: column_grid.py. */
#ifndef SDSC_COLUMN_GRID_H
#define SDSC_COLUMN_GRID_H

#include "../reed_solomon/decoding.h"

#define MAX_GROUP_ROWS 72                 /* 64 of data, and the shards */
#define MAX_SEGMENTS (2 * MAX_GROUP_ROWS) /* a frame lies in at most two rows */

/* The part of a failed frame that lies in one row of its group. */
typedef struct {
    /* What the caller says. */
    int64_t row, column, count; /* it fills `count` columns, from `column` on */
    int64_t start;     /* the bit of the wire at which the frame's body or word starts, if it has not drifted */
    int64_t skip;      /* the bytes of the body before this segment */
    int64_t seed;      /* of the whitening, or -1 if the segment cannot be read at all */
    int64_t end_drift; /* in symbols, at the frame's end, as far as the next frame shows it */
    int64_t hole_end;  /* the columns before this one are known to be missing from the wire */
    span places;       /* in bit mode, where in the word each bit of the body lies, as 16-bit numbers */
    /* What `correct_columns` works out. The three pointers have a byte for each of the segment's columns. */
    uint8_t locator, multiplier;
    const uint8_t *whitening;
    uint8_t *plain;  /* the result: its likeliest bytes, without their whitening */
    uint8_t *doubts; /* how likely each byte is wrong, by the drifts alone: see correction.c */
    int64_t drift, insertions, deletions, substitutions;
    uint64_t table[256]; /* what each value of a byte adds to the packed syndromes */
} segment;

/* A band is the segments of a stretch of columns in which none starts or ends. */
typedef struct {
    int64_t start, end;
    row_list readable, unreadable;
    uint8_t index[256]; /* of each one's segment, by its locator */
} band;

typedef struct {
    span wire;
    int checks, segment_count;
    int64_t width;
    uint64_t *known; /* the packed syndromes of the known rows */
    segment *segments;
} grid;

/* From this column on, a segment has this drift, and is erased for `hole` columns. */
typedef struct {
    int32_t column, index, drift, hole;
    int32_t before; /* the move before it in the same list, or -1 */
} dated_move;

static inline int symbol_bits(const segment *s) { return s->places.size ? 1 : 8; }

/* What a segment holds in a column, without its whitening, if it has drifted by so many symbols. */
static inline uint8_t segment_value(const grid *g, const segment *s, int64_t column, int64_t drift)
{
    int64_t at = column - s->column, in_body = s->skip + at;
    if (!s->places.size)
        return byte_or_zero(g->wire, (s->start >> 3) + in_body + drift) ^ s->whitening[at];
    int64_t origin = s->start + drift, first = load_index(s->places, 8 * in_body);
    if (load_index(s->places, 8 * in_body + 7) == first + 7) /* no parity bit lies within this byte */
        return (uint8_t)(peek_bits(g->wire, origin + first) >> 56) ^ s->whitening[at];
    unsigned received = 0;
    for (int bit = 0; bit < 8; bit++)
        received =
            received << 1 | (unsigned)(peek_bits(g->wire, origin + load_index(s->places, 8 * in_body + bit)) >> 63);
    return (uint8_t)received ^ s->whitening[at];
}

static inline segment *segment_of(const grid *g, const band *b, uint8_t row) { return &g->segments[b->index[row]]; }

/* Make `b` the band of this column, unless it is already. A band that is all zeros is none. */
void seek_band(band *b, const grid *g, int64_t column);

/* Find the moves that best explain the columns. Returns the index in `moves` of the last of them, or -1 if there are
 * none; `before` leads from there to the others. The caller frees `moves`, which is NULL if memory ran out. */
int32_t likeliest_moves(dated_move **moves, const grid *g, int64_t budget);
/* Fills each segment's `plain` and its counts, from zeros. False if memory ran out. `known` has the group's rows, with zeros where
 * the segments lie, and `code` has a locator and a multiplier for each row. */
bool correct_columns(grid *g, span known, const uint8_t *code, int64_t budget);

#endif
