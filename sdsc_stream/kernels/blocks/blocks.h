/* The blocks of a stored file. Twins: entries.py, repair.py and rolling.py, whose docstrings are the contracts. */
#ifndef SDSC_BLOCKS_H
#define SDSC_BLOCKS_H

#include "../binary/two_edits.h"

#define BLOCK_Q 256
#define BLOCK_CHECK_SIZE 4
#define MAX_ENTRY_SIZE 32

static inline uint32_t crc_of(span data) { return ~path->crc32(UINT32_MAX, data.data, data.size); }

void write_entry(uint8_t *entry, int64_t entry_size, span block);
bool has_label(span entry);
label label_in(span entry, int64_t length);
bool fits_entry(span block, span entry);

/* A block lies in data[start:end], but for its packed `edits`. */
typedef struct {
    int64_t start, end, edits;
} block_match;

bool match_block(block_match *match, search_tables *tables, span data, int64_t edge, int direction, int64_t length,
                 span entry, int64_t drift);
/* Write the block that starts at `start`, with its edits undone. Returns false if it does not lie within the data. */
bool undo_edits(uint8_t *block, int64_t length, span data, int64_t start, int64_t edits);

/* What a rolling search looks for. The last three hold native 32-bit numbers. */
typedef struct {
    int64_t window, bits;
    span leaving, filter, keys;
} crc_index;

void rolling_init(void);
/* `hits` has room for every window. Returns how many there are. */
int64_t find_crcs(uint64_t *hits, span data, const crc_index *index);

#endif
