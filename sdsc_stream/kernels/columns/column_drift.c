/* Follows the drift of a group's failed frames from column to column. Twin: column_drift.py.
 *
 * With every drift right, a column has few wrong rows. So the walk keeps a *beam*: a few guesses at all the drifts. In
 * each column it charges every guess for the rows that it leaves wrong, and tries *moves*, changes of one drift, that
 * make the column cheaper. The cheapest of those candidates are the next beam. The twin explains more. */
#include "column_drift.h"

#include <stdlib.h>

/* What a column costs beyond the wrong bytes that it can locate, if it has more: with an even number of checks, and
 * with an odd one. The odd check only detects. */
static const int UNEXPLAINED[2] = {8, 15};

enum {
    MAX_LAG = 36,         /* how far a guess's cost may lag behind the best */
    THOROUGH_GUESSES = 3, /* only so many try every row where a column does not say which is wrong */
    BURST = 4,            /* so many bad columns in a row are a burst, in which a lone better column is luck */
    STREAK = 2,           /* after so many bad columns, a slip is not the cause, and wider searches begin */
    LONG_STREAK = 6,      /* until then, pairs of moves are tried in every column */
    PAIR_PERIOD = 8,      /* and from then on, once in so many */
    FEW_ROWS = 6,         /* among so few, pairs are cheap enough for every column */
};

/* A guess's hash is a sum with a term for each segment, so that a move updates it in O(1). The constants only mix. */
static uint64_t hash_of(int32_t index, int32_t drift, int32_t hole_end)
{
    uint64_t x = ((uint64_t)(uint32_t)drift << 32 | (uint32_t)hole_end) * UINT64_C(0x9E3779B97F4A7C15);
    x = (x ^ x >> 29 ^ (uint64_t)index) * UINT64_C(0xC2B2AE3D27D4EB4F);
    return (x ^ x >> 32) * UINT64_C(0xD6E8FEB86659FD93);
}

/* Find the wrong rows of the column at hand, and return its price. */
static int judge(walk *w, row_list *wrong, uint64_t packed, const row_list *erased)
{
    /* Unreadable rows take checks from every guess alike, so only the rows in holes are charged for theirs. */
    int unreadable = w->rows.unreadable.count, in_holes = erased->count - unreadable;
    int checks = (int)larger(w->g->checks - unreadable, 0), left = checks - in_holes;
    int price = ERASED_BYTE * (int)smaller(in_holes, checks);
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

/* Add a candidate. Of two with the same drifts and holes, only the cheaper stays. */
static void offer(walk *w, const move *moves, int count, int price, const row_list *wrong)
{
    const guess *parent = w->guess;
    bool is_lucky_in_burst = parent->trouble >= BURST && parent->price > price;
    int charge = is_lucky_in_burst ? parent->price : price;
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

void try_moves(walk *w, const move *moves, int count)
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

static bool is_time_for_pairs(const walk *w, int suspects)
{
    bool is_newly_stuck = w->stuck >= STREAK && w->stuck < LONG_STREAK;
    bool is_due_again = w->stuck % PAIR_PERIOD == PAIR_PERIOD - 1;
    int trials = 4 * suspects * suspects; /* roughly: half that square of pairs, with some three moves for each row */
    return (suspects <= FEW_ROWS || is_newly_stuck || is_due_again) && w->credit >= trials;
}

/* `is_located` says that the column showed the suspects to be wrong. Otherwise they are all rows but the erased. */
static void search_wider(walk *w, const row_list *suspects, bool is_located)
{
    for (int i = 0; i < suspects->count; i++) {
        int64_t streak = is_located ? w->streaks[suspects->row[i]] : w->stuck;
        if (streak >= STREAK && w->credit > 0)
            try_jump(w, suspects->row[i]);
    }
    if (is_located)
        return;
    bool has_found_many = w->stuck >= STREAK && try_many(w, suspects);
    if (!has_found_many && is_time_for_pairs(w, suspects->count))
        try_pairs(w, suspects);
}

/* Offer a guess as it is, and with each move that helps. The best guess has rank 0. */
static void extend(walk *w, guess *parent, int rank)
{
    row_list suspects;
    list_erased(w, parent);
    w->guess = parent;
    w->packed = syndromes_at(w->g, &w->rows, w->column, parent->drifts);
    w->price = judge(w, &suspects, w->packed, &w->erased);
    offer(w, NULL, 0, w->price, &suspects);
    bool is_located = suspects.count != TOO_MANY;
    bool may_try_every_row = rank < THOROUGH_GUESSES && w->credit > 0;
    if (!suspects.count || (!is_located && !may_try_every_row))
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
    if (rank == 0)
        search_wider(w, &suspects, is_located);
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

/* Make a guess of a candidate, and record its moves. */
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
        if (size && best->cost > beam[0].cost + MAX_LAG)
            break;
        if (!size)
            note_streaks(w, streaking, best);
        adopt(w, &beam[size++], best);
        best->cost = INT64_MAX; /* so that it is not picked again */
    }
    return size;
}

int32_t likeliest_moves(dated_move **moves, const grid *g, int64_t budget)
{
    walk *w = malloc(sizeof *w);
    const size_t moves_per_column =
        2 * BEAM + MAX_MOVES; /* only one candidate, that of `try_many`, has more than two */
    *moves = w ? malloc((size_t)g->width * moves_per_column * sizeof **moves) : NULL;
    if (!*moves) {
        free(w);
        return -1;
    }
    memset(w, 0, offsetof(walk, found));
    w->g = g, w->moves = *moves;
    /* Half the budget is there from the start, and the rest comes column by column, so that no stretch takes all. */
    w->credit = budget / 2;
    int64_t income = budget / 2 / g->width;
    guess *beam = memset(w->beams[0], 0, sizeof *beam);
    beam->last_move = -1;
    for (int index = 0; index < g->segment_count; index++) {
        const segment *s = &g->segments[index];
        beam->holes[index] = (int32_t)s->hole_end;
        beam->hole_count += s->hole_end > 0;
        int64_t loss = -s->end_drift;
        if (loss > LARGEST_SLIP && (!w->least_loss || loss < w->least_loss))
            w->least_loss = loss;
    }
    row_list streaking = {0, {0}};
    for (int size = 1; w->column < g->width; w->column++) {
        seek_band(&w->rows, g, w->column);
        w->credit += income;
        bool is_calm = size == 1 && !beam->price && !beam->hole_count;
        if (is_calm && !syndromes_at(g, &w->rows, w->column, beam->drifts))
            continue; /* the step below would change nothing */
        w->found_count = 0;
        for (int rank = 0; rank < size; rank++)
            extend(w, &beam[rank], rank);
        beam = beam == w->beams[0] ? w->beams[1] : w->beams[0];
        size = select_beam(w, beam, &streaking);
    }
    int32_t last = beam->last_move;
    free(w);
    return last;
}
