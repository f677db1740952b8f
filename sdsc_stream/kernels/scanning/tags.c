/* The search for damaged tags. Twins: tags.py, and wire.py for the tags.
 *
 * A match is anchored at the tag's end, and is reported as the start that an intact tag with
 * that end would have. */
#include "tags.h"

const uint32_t BYTE_TAGS[BYTE_CLASSES] = {0xB59CE286, 0xD9A38BF1, 0xC7E89AB2, 0xAD84F6CB};
const uint32_t BIT_TAGS[BIT_CLASSES] = {
    0xF07C2DC6, 0xF0432DC6, 0x9F0F2DC6, 0xFBC12DC6, 0xE21F2DC6, 0x83E12DC6, 0xF6182DC6, 0xE79C2DC6,
    0x87062DC6, 0x83DF2DC6, 0xCCE72DC6, 0x83192DC6, 0xB8F32DC6, 0xFB162DC6, 0x90E22DC6, 0xE1282DC6,
};

/* Filters keep most positions away from the full comparison. Bit-mode tags share their last 16 bits,
 * and few endings of 15 bits are near those; if an ending has used up both errors, the tag's opening
 * 15 bits are intact. */
#define PART_BITS 15
#define PART_MASK ((1u << PART_BITS) - 1)
enum { NEAR_ENDING = 1, WITH_ONE_ERROR = 2, OPENING = 4 };
static uint8_t parts[1 << PART_BITS];

static uint8_t
    tags_with_byte[128]; /* bit t of [b] is set if byte-mode tag t has the byte 128 + b; none has a lower one */

/* A coarser filter comes first, and judges eight starts at once by a sample of the wire. Bit i of an entry is set if a tag at
 * the i-th start may have an ending with at most one error, or an intact opening. */
#define ENDING_AT (32 - PART_BITS)
#define SAMPLE_BITS 16
#define SAMPLE_AT 3 /* bits into the part of the first start, so that it overlaps all eight parts well */
static uint8_t starts_by_ending[1 << SAMPLE_BITS], starts_by_opening[1 << SAMPLE_BITS];

static inline unsigned sample_of(uint64_t bits) { return (unsigned)(bits >> (64 - SAMPLE_BITS)); }

/* Mark every sample that agrees with this part, where it lies `late` bits after each start. */
static void allow_starts(uint8_t *starts, uint64_t part, int late)
{
    for (int i = 0; i < 8; i++) {
        const int up = 64 - PART_BITS - (i + late - SAMPLE_AT); /* puts the sample in the highest bits */
        const unsigned known = sample_of(part << up), unknown = sample_of(~((uint64_t)PART_MASK << up));
        unsigned others = 0;
        do
            starts[known | others] |= (uint8_t)(1 << i);
        while ((others = (others - unknown) & unknown)); /* the next subset */
    }
}

static void allow_ending(uint32_t ending, bool has_indel)
{
    for (int flip = 0; flip <= PART_BITS; flip++)
        parts[(ending ^ 1u << flip) & PART_MASK] |= NEAR_ENDING | (has_indel && flip < PART_BITS ? 0 : WITH_ONE_ERROR);
}

void tags_init(void)
{
    allow_ending(BIT_TAGS[0], false);
    for (int kept = 0; kept < PART_BITS; kept++) {
        uint32_t tag = BIT_TAGS[0], low = (1u << kept) - 1;
        allow_ending((tag & low) | (tag >> 1 & ~low), true);
        for (uint32_t inserted = 0; inserted <= 1; inserted++)
            allow_ending((tag & low) | inserted << kept | (tag & ~low) << 1, true);
    }
    for (int t = 0; t < BIT_CLASSES; t++)
        parts[BIT_TAGS[t] >> (32 - PART_BITS)] |= OPENING;
    for (uint32_t part = 0; part <= PART_MASK; part++) {
        if (parts[part] & WITH_ONE_ERROR)
            allow_starts(starts_by_ending, part, 0);
        for (int late = -1; late <= 1 && parts[part] & OPENING; late += 2)
            allow_starts(starts_by_opening, part, late);
    }
    for (int t = 0; t < BYTE_CLASSES; t++)
        for (int i = 0; i < TAG_SIZE; i++)
            tags_with_byte[BYTE_TAGS[t] >> 8 * i & 127] |= (uint8_t)(1 << t);
}

/* The lowest bit of each symbol that is not zero. */
static inline uint32_t wrong_symbols(uint32_t difference, int symbol)
{
    if (symbol == 1)
        return difference;
    return (((difference & 0x7F7F7F7F) + 0x7F7F7F7F) | difference) >> 7 & 0x01010101;
}

static inline uint32_t without_lowest(uint32_t bits) { return bits & (bits - 1); }

/* `window` ends where the tag should. Its symbols after the indel line up with the tag as they
 * are; those before it are one symbol off. The best places for the indel are the last two wrong
 * symbols, since it costs nothing to move it left over symbols that are right. There are no
 * branches, so that the compiler can compare several tags at once. */
static inline uint32_t is_near(uint64_t window, uint32_t tag, int symbol)
{
    uint32_t wrong = wrong_symbols((uint32_t)window ^ tag, symbol), earlier = without_lowest(wrong);
    uint32_t from_last = wrong | -wrong, from_previous = earlier | -earlier;
    uint32_t if_deleted = wrong_symbols((uint32_t)(window << symbol) ^ tag, symbol) >> 1;
    uint32_t if_inserted = wrong_symbols((uint32_t)(window >> symbol) ^ tag, symbol);
    return !without_lowest(if_deleted & from_last) | !(if_deleted & from_previous) |
           !without_lowest(if_inserted & from_last) | !(if_inserted & from_previous);
}

static inline unsigned classes_at(span wire, int64_t start, int symbol, const uint32_t *tags, int count)
{
    uint64_t around = peek_bits(wire, start - symbol) >> (32 - 2 * symbol), window = around >> symbol;
    uint32_t any = 0;
    UNROLL(1)
    for (int t = 0; t < count; t++)
        any |= is_near(window, tags[t], symbol);
    unsigned classes = 0;
    for (int t = 0; any && t < count; t++) {
        if ((uint32_t)window == tags[t])
            return 1u << t;
        /* An intact tag also looks like a damaged one a symbol to either side. */
        if (is_near(window, tags[t], symbol) && (uint32_t)around != tags[t] && (uint32_t)(window >> symbol) != tags[t])
            classes |= 1u << t;
    }
    return classes;
}

static inline bool may_be_bit_tag(span wire, int64_t start)
{
    uint64_t bits = peek_bits(wire, start - 1) >> 31; /* the tag's 32, and the one before */
    const unsigned ending = parts[bits & PART_MASK], opening = parts[bits >> 16 & PART_MASK] | parts[bits >> 18];
    return (ending & WITH_ONE_ERROR) | (ending & NEAR_ENDING & (opening & OPENING) / OPENING);
}

static int64_t next_bit_tag(span wire, int64_t start, int64_t stop, unsigned *classes)
{
    for (; start < stop; start += 48) {
        const uint64_t openings = peek_bits(wire, start + SAMPLE_AT);
        const uint64_t endings = peek_bits(wire, start + ENDING_AT + SAMPLE_AT);
        uint64_t passed = 0;
        UNROLL(6)
        for (int i = 0; i < 48; i += 8)
            passed |=
                (uint64_t)(starts_by_opening[sample_of(openings << i)] | starts_by_ending[sample_of(endings << i)])
                << i;
        for (; passed; passed &= passed - 1) {
            int64_t at = start + trailing_zeros64(passed);
            if (at < stop && may_be_bit_tag(wire, at) && (*classes = classes_at(wire, at, 1, BIT_TAGS, BIT_CLASSES)))
                return at;
        }
    }
    return stop;
}

#define BATCH 256             /* starts that the byte-mode filter judges at once */
#define WINDOW (TAG_SIZE + 1) /* the bytes that a damaged tag can take up; the first lies before its start */

/* A damaged byte-mode tag still has two of its bytes in its window. Say for each of `count` starts whether that holds
 * for some tag. */
static void filter_byte_starts(uint8_t *restrict passes, span wire, int64_t first_start, int64_t count)
{
    uint8_t owners[BATCH + WINDOW];
    const int64_t first = first_start - 1, size = count + WINDOW - 1, outside = smaller(larger(-first, 0), size);
    memset(owners, 0, (size_t)outside);
    if (outside < size)
        path->look_up_high_bytes(owners + outside, wire.data + first + outside, size - outside, tags_with_byte);
    for (int64_t i = 0; i < count; i++) { /* plain enough for a compiler to run on vectors */
        uint8_t once = 0, twice = 0;
        UNROLL(5)
        for (int k = 0; k < WINDOW; k++) {
            twice |= once & owners[i + k];
            once |= owners[i + k];
        }
        passes[i] = twice != 0;
    }
}

static int64_t next_byte_tag(span wire, int64_t start, int64_t stop, unsigned *classes)
{
    for (start += -start & 7; start < stop; start += 8 * BATCH) {
        const int64_t count = smaller(BATCH, (stop - start + 7) / 8);
        uint8_t passes[BATCH];
        filter_byte_starts(passes, wire, start / 8, count);
        for (const uint8_t *at = passes; (at = memchr(at, 1, (size_t)(passes + count - at))); at++)
            if ((*classes = classes_at(wire, start + 8 * (at - passes), 8, BYTE_TAGS, BYTE_CLASSES)))
                return start + 8 * (at - passes);
    }
    return stop;
}

unsigned tag_classes_at(span wire, int64_t start, int symbol)
{
    return symbol == 1 ? classes_at(wire, start, 1, BIT_TAGS, BIT_CLASSES)
                       : classes_at(wire, start, 8, BYTE_TAGS, BYTE_CLASSES);
}

int64_t next_tag(span wire, int64_t start, int64_t stop, int symbol, unsigned *classes)
{
    return (symbol == 1 ? next_bit_tag : next_byte_tag)(wire, start, stop, classes);
}
