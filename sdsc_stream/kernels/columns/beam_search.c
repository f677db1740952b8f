/* A beam search for the drift of a group's failed frames, from column to column. Twin: beam_search.py, which explains
 * the method, its terms and its constants. */
#include "beam_search.h"

#include <stdlib.h>

/* What a column costs beyond the wrong bytes that it can locate, if it has more: with an even number of checks, and
 * with an odd one. The odd check only detects. */
static const int UNEXPLAINED[2] = {8, 15};

enum {
    MAX_LAG = 36,            /* how far a hypothesis's cost may lag behind the best */
    THOROUGH_HYPOTHESES = 3, /* only so many try every row where a column does not say which is wrong */
    BURST = 4,       /* so many bad columns in a row are a burst, in which one better column is taken for chance */
    STREAK = 2,      /* after so many bad columns, a slip is not the cause, and wider searches begin */
    LONG_STREAK = 6, /* until then, pairs of moves are tried in every column */
    PAIR_PERIOD = 8, /* and from then on, once in so many */
    FEW_ROWS = 6,    /* among so few, pairs are cheap enough for every column */
};

/* A hypothesis's hash is a sum with a term for each segment, so that a move updates it in O(1). The constants only mix. */
static uint64_t hash_of(int32_t index, int32_t drift, int32_t hole_end)
{
    uint64_t x = ((uint64_t)(uint32_t)drift << 32 | (uint32_t)hole_end) * UINT64_C(0x9E3779B97F4A7C15);
    x = (x ^ x >> 29 ^ (uint64_t)index) * UINT64_C(0xC2B2AE3D27D4EB4F);
    return (x ^ x >> 32) * UINT64_C(0xD6E8FEB86659FD93);
}

/* Find the wrong rows of the column at hand, and return its price. */
static int decode_column(beam_search *search, row_list *wrong, uint64_t packed, const row_list *erased)
{
    /* Unreadable rows take checks from every hypothesis alike, so only the rows in holes are charged for theirs. */
    int unreadable = search->rows.unreadable.count, in_holes = erased->count - unreadable;
    int checks = (int)larger(search->g->checks - unreadable, 0), left = checks - in_holes;
    int price = ERASED_BYTE * (int)smaller(in_holes, checks);
    wrong->count = 0;
    if (!packed || left <= 0)
        return price;
    search->credit--;
    wrong_rows(wrong, packed, search->g->checks, erased, &search->rows.readable, MAX_ERRORS);
    if (wrong->count == TOO_MANY)
        return price + WRONG_BYTE * (left / 2) + UNEXPLAINED[left % 2];
    return price + WRONG_BYTE * wrong->count;
}

static int32_t hole_end(const beam_search *search, const move *m)
{
    return m->hole ? (int32_t)search->column + m->hole : 0;
}

/* Add a candidate. Of two with the same drifts and holes, only the cheaper stays. */
static void offer(beam_search *search, const move *moves, int count, int price, const row_list *wrong)
{
    const hypothesis *parent = search->hypothesis;
    bool is_lucky_in_burst = parent->bad_columns >= BURST && parent->price > price;
    int charge = is_lucky_in_burst ? parent->price : price;
    candidate c = {parent, {{0, 0, 0, 0}}, count, wrong->count, price, {0}, parent->cost + charge, parent->hash};
    for (int i = 0; i < wrong->count; i++)
        c.wrong[i] = wrong->row[i];
    for (int i = 0; i < count; i++) {
        c.moves[i] = moves[i];
        c.cost += moves[i].price;
        c.hash += hash_of(moves[i].index, moves[i].drift, hole_end(search, &moves[i])) -
                  hash_of(moves[i].index, parent->drifts[moves[i].index], 0);
    }
    for (candidate *rival = search->found; rival < search->found + search->found_count; rival++)
        if (rival->hash == c.hash) {
            if (c.cost < rival->cost)
                *rival = c;
            return;
        }
    if (search->found_count < MAX_CANDIDATES)
        search->found[search->found_count++] = c;
}

void try_moves(beam_search *search, const move *moves, int count)
{
    uint64_t packed = search->packed;
    row_list erased = search->erased;
    for (const move *m = moves; m < moves + count; m++) {
        const segment *s = &search->g->segments[m->index];
        uint8_t before = segment_value(search->g, s, search->column, search->hypothesis->drifts[m->index]);
        packed ^= s->table[before ^ segment_value(search->g, s, search->column, m->drift)];
        if (m->hole)
            add_row(&erased, s->locator);
    }
    row_list wrong;
    int price = decode_column(search, &wrong, packed, &erased);
    if (price < search->price)
        offer(search, moves, count, price, &wrong);
}

/* Drop the holes that have ended, and list the rows that are erased. */
static void list_erased(beam_search *search, hypothesis *h)
{
    search->erased = search->rows.unreadable;
    if (!h->hole_count)
        return;
    for (int32_t index = 0; index < search->g->segment_count; index++)
        if (h->holes[index] && h->holes[index] <= search->column) {
            h->hash += hash_of(index, h->drifts[index], 0) - hash_of(index, h->drifts[index], h->holes[index]);
            h->holes[index] = 0;
            h->hole_count--;
        }
    for (int i = 0; i < search->rows.readable.count; i++)
        if (h->holes[search->rows.index[search->rows.readable.row[i]]])
            add_row(&search->erased, search->rows.readable.row[i]);
}

static bool is_time_for_pairs(const beam_search *search, int suspects)
{
    bool is_newly_stuck = search->stuck >= STREAK && search->stuck < LONG_STREAK;
    bool is_due_again = search->stuck % PAIR_PERIOD == PAIR_PERIOD - 1;
    int trials = 4 * suspects * suspects; /* roughly: half that square of pairs, with some three moves for each row */
    return (suspects <= FEW_ROWS || is_newly_stuck || is_due_again) && search->credit >= trials;
}

/* `is_located` says that the column showed the suspects to be wrong. Otherwise they are all rows but the erased. */
static void search_wider(beam_search *search, const row_list *suspects, bool is_located)
{
    for (int i = 0; i < suspects->count; i++) {
        int64_t streak = is_located ? search->streaks[suspects->row[i]] : search->stuck;
        if (streak >= STREAK && search->credit > 0)
            try_jump(search, suspects->row[i]);
    }
    if (is_located)
        return;
    bool has_found_many = search->stuck >= STREAK && try_many(search, suspects);
    if (!has_found_many && is_time_for_pairs(search, suspects->count))
        try_pairs(search, suspects);
}

/* Offer a hypothesis as it is, and with each move that helps. The best hypothesis has rank 0. */
static void extend(beam_search *search, hypothesis *parent, int rank)
{
    row_list suspects;
    list_erased(search, parent);
    search->hypothesis = parent;
    search->packed = syndromes_at(search->g, &search->rows, search->column, parent->drifts);
    search->price = decode_column(search, &suspects, search->packed, &search->erased);
    offer(search, NULL, 0, search->price, &suspects);
    bool is_located = suspects.count != TOO_MANY;
    bool may_try_every_row = rank < THOROUGH_HYPOTHESES && search->credit > 0;
    if (!suspects.count || (!is_located && !may_try_every_row))
        return;
    if (!is_located) {
        suspects.count = 0;
        for (int i = 0; i < search->rows.readable.count; i++)
            if (!has_row(&search->erased, search->rows.readable.row[i]))
                add_row(&suspects, search->rows.readable.row[i]);
    }
    for (int i = 0; i < suspects.count; i++) {
        move moves[MAX_SLIPS + MAX_HOLES];
        int count = slips_and_holes(moves, search, suspects.row[i], is_located);
        for (int k = 0; k < count; k++)
            try_moves(search, &moves[k], 1);
    }
    if (rank == 0)
        search_wider(search, &suspects, is_located);
}

/* Count how long each row has been wrong in the best hypothesis. */
static void note_streaks(beam_search *search, const candidate *best)
{
    search->stuck = best->wrong_count == TOO_MANY ? search->stuck + 1 : 0;
    if (best->wrong_count == TOO_MANY)
        return;
    uint8_t streaks[256] = {0};
    for (int i = 0; i < best->wrong_count; i++)
        streaks[best->wrong[i]] = (uint8_t)smaller(search->streaks[best->wrong[i]] + 1, STREAK);
    memcpy(search->streaks, streaks, sizeof streaks);
}

/* Make a hypothesis of a candidate, and record its moves. */
static void adopt(beam_search *search, hypothesis *child, const candidate *c)
{
    memcpy(child->drifts, c->parent->drifts, (size_t)search->g->segment_count * sizeof *child->drifts);
    memcpy(child->holes, c->parent->holes, (size_t)search->g->segment_count * sizeof *child->holes);
    child->hole_count = c->parent->hole_count;
    child->cost = c->cost, child->hash = c->hash, child->last_move = c->parent->last_move;
    child->price = c->price, child->bad_columns = c->price ? c->parent->bad_columns + 1 : 0;
    for (const move *m = c->moves; m < c->moves + c->move_count; m++) {
        child->drifts[m->index] = m->drift, child->holes[m->index] = hole_end(search, m);
        child->hole_count += m->hole > 0;
        search->moves[search->move_count] =
            (dated_move){(int32_t)search->column, m->index, m->drift, m->hole, child->last_move};
        child->last_move = search->move_count++;
    }
}

/* Turn the cheapest candidates into the next beam, the earlier first where they tie. Returns its size. */
static int select_beam(beam_search *search, hypothesis *beam)
{
    int size = 0;
    while (size < BEAM && size < search->found_count) {
        candidate *best = search->found;
        for (candidate *c = search->found + 1; c < search->found + search->found_count; c++)
            best = c->cost < best->cost ? c : best;
        if (size && best->cost > beam[0].cost + MAX_LAG)
            break;
        if (!size)
            note_streaks(search, best);
        adopt(search, &beam[size++], best);
        best->cost = INT64_MAX; /* so that it is not picked again */
    }
    return size;
}

int32_t likeliest_moves(dated_move **moves, const grid *g, int64_t budget)
{
    beam_search *search = malloc(sizeof *search);
    const size_t moves_per_column =
        2 * BEAM + MAX_MOVES; /* only one candidate, that of `try_many`, has more than two */
    *moves = search ? malloc((size_t)g->width * moves_per_column * sizeof **moves) : NULL;
    if (!*moves) {
        free(search);
        return -1;
    }
    memset(search, 0, offsetof(beam_search, found));
    search->g = g, search->moves = *moves;
    /* Half the budget is there from the start, and the rest comes column by column, so that no stretch takes all. */
    search->credit = budget / 2;
    int64_t income = budget / 2 / g->width;
    hypothesis *beam = memset(search->beams[0], 0, sizeof *beam);
    beam->last_move = -1;
    for (int index = 0; index < g->segment_count; index++) {
        const segment *s = &g->segments[index];
        beam->holes[index] = (int32_t)s->hole_end;
        beam->hole_count += s->hole_end > 0;
        int64_t loss = -s->end_drift;
        if (loss > LARGEST_SLIP && (!search->least_loss || loss < search->least_loss))
            search->least_loss = loss;
    }
    for (int size = 1; search->column < g->width; search->column++) {
        seek_band(&search->rows, g, search->column);
        search->credit += income;
        bool is_error_free = size == 1 && !beam->price && !beam->hole_count;
        if (is_error_free && !syndromes_at(g, &search->rows, search->column, beam->drifts))
            continue; /* the step below would change nothing */
        search->found_count = 0;
        for (int rank = 0; rank < size; rank++)
            extend(search, &beam[rank], rank);
        beam = beam == search->beams[0] ? search->beams[1] : search->beams[0];
        size = select_beam(search, beam);
    }
    int32_t last = beam->last_move;
    free(search);
    return last;
}
