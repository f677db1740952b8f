#include "frame_repair.h"

#define TAG_BITS (8 * TAG_SIZE)
#define REPAIRED (-2)
#define NOWHERE INT64_MIN
#define READINGS_TRIED 3

/* The work on one frame. */
typedef struct {
    const repairer *m;
    uint8_t *payload;
    frame fields;
    int64_t start, sent_size;
    int64_t nominal_end; /* where it ends if its body or word has no indel */
    int64_t again;       /* the first position at which more wire may help, or 0 */
    int64_t received_at; /* in bit mode, where the word in the space's `received` starts */
    bool is_strong;      /* in compact mode, the reading of the tag that is in hand */
} attempt;

static bool has_intact_tag(const repairer *m, int64_t at)
{
    if (at + TAG_BITS > m->reader.stop)
        return false;
    if (m->size_class == COMPACT)
        return compact_length((uint32_t)(peek_bits(m->reader.wire, at) >> 32)) >= 0;
    return class_at(m->reader.wire, at, m->symbol) >= 0;
}

/* The drift at which an intact tag follows, as an index of DRIFT, or -1. */
static int drift_by_next_tag(const attempt *a)
{
    for (int k = 0; k < DRIFTS; k++)
        if (has_intact_tag(a->m, a->nominal_end + DRIFT[k] * a->m->symbol))
            return k;
    return -1;
}

static bool passes_check(void *context)
{
    attempt *a = context;
    frame_reader reader = a->m->reader;
    reader.wire = (span){sent_of(a->m), a->sent_size};
    reader.stop = 8 * a->sent_size;
    a->fields.start = 0;
    if (!reader.peek(&reader, &a->fields))
        return false;
    if (a->m->symbol == 1) /* the searches find nothing but codewords */
        return open_codeword(&reader, &a->fields, sent_of(a->m) + TAG_SIZE, a->payload);
    return reader.open(&reader, &a->fields, a->payload);
}

/* The bit-mode word at `start`. All tries at it share one copy, and its sums. */
static const received_word *word_at(attempt *a, int64_t start)
{
    const repairer *m = a->m;
    if (a->received_at != start)
        receive_word(&m->space->received, m->reader.layout->n, m->reader.wire, start);
    a->received_at = start;
    return &m->space->received;
}

static void try_again_at(attempt *a, int64_t at) { a->again = a->again ? smaller(a->again, at) : at; }

static void wait_for(attempt *a, int64_t end)
{
    const int64_t stop = a->m->reader.stop, slack = MAX_SLIP * a->m->symbol;
    if (stop < end + slack)
        try_again_at(a, end - slack > stop ? end - slack : stop + 1);
}

/* Try the guarantee's search at one drift, or else the search for any two edits, which costs more. */
static bool search(attempt *a, const word_judge *judge, int64_t start, int64_t n, const label *sums, int drift,
                   bool is_guaranteed)
{
    const repairer *m = a->m;
    const span wire = m->reader.wire;
    const int64_t length = n + drift;
    const bool is_possible = is_guaranteed ? drift >= -1 && drift <= 1 : drift % 2 == 0;
    if (!is_possible || length < 0 || start + length * m->symbol > m->reader.stop)
        return false;
    if (m->symbol == 1)
        return is_guaranteed ? binary_correct(judge->word, word_at(a, start), length) && judge->accepts(judge->context)
                             : binary_search(judge, n, wire, start, length);
    const span received = {wire.data + start / 8, length};
    if (!sums)
        return is_guaranteed && compact_search(judge, n, received, !a->is_strong);
    return is_guaranteed ? qary_correct(judge->word, n, 256, received, sums) && judge->accepts(judge->context)
                         : qary_search(judge, n, received, sums, frame_limits(n));
}

/* Repair the n symbols at `start`, which follow `head` bytes that are already in place. Only byte mode has `sums`. */
static bool repair_word(attempt *a, int64_t head, int64_t start, int64_t n, const label *sums)
{
    const repairer *m = a->m;
    const word_judge judge = {sent_of(m) + head, passes_check, a, &m->space->tables};
    a->sent_size = head + n * m->symbol / 8;
    a->nominal_end = start + n * m->symbol;
    /* The header and the body could each make up for two symbols, but a frame that is still arriving is not damaged. */
    const int64_t earliest = a->start + 8 * a->sent_size - MAX_SLIP * m->symbol;
    if (m->reader.stop < earliest) {
        try_again_at(a, earliest);
        return false;
    }
    if (n == 0)
        return passes_check(a);
    if (8 * a->sent_size > m->longest) {
        try_again_at(a, a->nominal_end - MAX_SLIP * m->symbol);
        return false;
    }
    const int likeliest = drift_by_next_tag(a);
    for (int round = 0; round < 2; round++) {
        const bool is_guaranteed = round == 0;
        if (likeliest >= 0 && search(a, &judge, start, n, sums, DRIFT[likeliest], is_guaranteed))
            return true;
        for (int k = 0; k < DRIFTS; k++)
            if (k != likeliest && search(a, &judge, start, n, sums, DRIFT[k], is_guaranteed))
                return true;
    }
    wait_for(a, a->nominal_end);
    return false;
}

static int64_t repair_byte_frame(attempt *a, int64_t start)
{
    const repairer *m = a->m;
    const int size = byte_header_size(m->size_class);
    reading readings[MAX_READINGS];
    int count = byte_header_readings(readings, m->reader.wire, start + TAG_BITS, m->reader.stop, m->size_class);
    count = (int)smaller(count, READINGS_TRIED);
    if (count && readings[0].used != size && start + TAG_BITS + 8 * size <= m->reader.stop) {
        /* Near a header's end, two insertions can pass for a deletion and a substitution. */
        readings[count] = readings[0];
        readings[count++].used = size;
    }
    for (const reading *r = readings; r < readings + count; r++) {
        label sums = byte_header_label(r->header, m->size_class);
        header_mask(sent_of(m) + TAG_SIZE, r->header, size);
        if (repair_word(a, TAG_SIZE + size, start + TAG_BITS + 8 * r->used, byte_body_size(r->header, m->size_class),
                        &sums))
            return REPAIRED;
    }
    wait_for(a, start + TAG_BITS + 8 * size);
    return a->again ? a->again : count ? FAILED_FRAME : NO_FRAME;
}

static int64_t repair_compact_frame(attempt *a, int64_t start)
{
    tag_reading readings[MAX_TAG_READINGS];
    const int count = compact_tag_readings(readings, a->m->reader.wire, start);
    for (const tag_reading *r = readings; r < readings + count; r++) {
        store_be(sent_of(a->m), TAG_SIZE, compact_tag(r->length));
        a->is_strong = r->matches >= STRONG_MATCHES;
        if (repair_word(a, TAG_SIZE, start + TAG_BITS, COMPACT_OVERHEAD - TAG_SIZE + r->length, NULL))
            return REPAIRED;
    }
    return a->again;
}

static int64_t repair_frame(attempt *a, int64_t start)
{
    const repairer *m = a->m;
    a->start = start;
    a->again = 0;
    if (m->size_class == COMPACT)
        return repair_compact_frame(a, start);
    store_be(sent_of(m), TAG_SIZE, tags_of(m->symbol)[m->size_class]);
    if (m->symbol == 8)
        return repair_byte_frame(a, start);
    if (repair_word(a, TAG_SIZE, start + TAG_BITS, m->reader.layout->n, NULL))
        return REPAIRED;
    return a->again ? a->again : FAILED_FRAME;
}

/* Find where a repaired frame ends, and count its edits. An intact tag behind it leaves no doubt about the end. */
static edits align(attempt *a, int64_t origin)
{
    const repairer *m = a->m;
    const int known = drift_by_next_tag(a);
    const int64_t end = a->nominal_end + (known < 0 ? 0 : DRIFT[known] * m->symbol);
    const alignment found = align_frame((span){sent_of(m), a->sent_size}, m->reader.wire, origin, end, m->reader.stop,
                                        m->symbol, known < 0 ? MAX_SLIP : 0);
    a->fields.end = found.end;
    return found.made;
}

/* Whether the tag at `at` is this size class's, or within an indel and a substitution of it. */
static bool has_tag_of_class(const repairer *m, int64_t at)
{
    tag_reading readings[MAX_TAG_READINGS];
    if (at + TAG_BITS > m->reader.stop)
        return false;
    if (m->size_class == COMPACT)
        return compact_tag_readings(readings, m->reader.wire, at);
    if (peek_bits(m->reader.wire, at) >> 32 == tags_of(m->symbol)[m->size_class])
        return true;
    return tag_classes_at(m->reader.wire, at, m->symbol) >> m->size_class & 1;
}

static bool read_intact(attempt *a, int64_t start)
{
    const frame_reader *reader = &a->m->reader;
    a->fields.start = start;
    if (!reader->peek(reader, &a->fields) || !has_tag_of_class(a->m, start))
        return false;
    if (a->m->symbol != 1)
        return reader->open(reader, &a->fields, a->payload);
    const received_word *word = word_at(a, start + TAG_BITS);
    return is_codeword(word->total, word->n) &&
           open_codeword(reader, &a->fields, word->padded + PIECE_MARGIN, a->payload);
}

/* Read the frame that is due at `edge`. An indel in its tag moves it by a symbol, and so does one at the end of the
 * frame before. */
static int64_t read_next(attempt *a, int64_t edge, edits *made)
{
    const repairer *m = a->m;
    if (read_intact(a, edge))
        return REPAIRED;
    for (int k = 0; k < DRIFTS; k++) {
        int64_t start = edge + DRIFT[k] * m->symbol;
        if (!has_tag_of_class(m, start))
            continue;
        int64_t verdict = repair_frame(a, start);
        if (verdict == REPAIRED)
            *made = align(a, edge);
        if (verdict == REPAIRED || (k == 0 && has_intact_tag(m, edge)))
            return verdict;
    }
    return NO_FRAME;
}

repaired_run repair_run(const repairer *m, int64_t start, int64_t origin, bool only_one)
{
    attempt a = {.m = m, .payload = m->space->payloads, .received_at = NOWHERE};
    repaired_run result = {.verdict = repair_frame(&a, start)};
    if (result.verdict != REPAIRED)
        return result;
    result.verdict = NO_FRAME;
    result.sent_size = a.sent_size;
    run *r = &result.frames;
    group_check check = {0};
    edits made = align(&a, origin), total = {0, 0, 0};
    for (int64_t seen = 1, repaired = 0, clean_from = start;; seen++) {
        const frame f = a.fields;
        if (total_of(made) > 0) {
            repaired++;
            clean_from = f.end;
        }
        total = (edits){total.insertions + made.insertions, total.deletions + made.deletions,
                        total.substitutions + made.substitutions};
        if (guards_last_group(r, &f)) {
            if (!confirms_last_group(r, &check, (span){a.payload, f.length}, seen))
                break;
        } else {
            if (!continues(r, &f))
                break;
            extend(r, &f, seen, m->space->ends);
            if (kind_of(f.address) == KIND_GUARDED && !only_one)
                add_to_check(&check, r, &f, a.payload);
            result.repaired = repaired;
            result.made = total;
            if (kind_of(f.address) > KIND_GUARDED || f.length == 0 || only_one)
                break;
        }
        if (f.end - start >= 8 * RUN_SPAN || r->size >= RUN_SPAN || f.end - clean_from >= 8 * CLEAN_SPAN)
            break;
        a.payload = m->space->payloads + r->size;
        made = (edits){0, 0, 0};
        int64_t verdict = read_next(&a, f.end, &made);
        if (verdict != REPAIRED) {
            result.verdict = f.end == r->end ? verdict : NO_FRAME;
            break;
        }
    }
    return result;
}
