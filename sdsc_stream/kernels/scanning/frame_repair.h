/* Runs of frames that are intact or within two edits. Twin: frame_repair.py. Positions count bits. */
#ifndef SDSC_FRAME_REPAIR_H
#define SDSC_FRAME_REPAIR_H

#include "../frames/compact.h"
#include "alignment.h"
#include "tags.h"

#define MAX_FRAME (TAG_SIZE + MAX_HEADER + MAX_SYMBOLS + WRITE_SLACK)
#define RUN_SPAN 262144  /* bytes of wire within which the frames of one run start */
#define CLEAN_SPAN 16384 /* with no repair for so long, a run ends, since intact frames have a faster reader */
#define COMPACT (-1)     /* in place of a size class */
#define NO_FRAME 0
#define FAILED_FRAME (-1)

typedef struct {
    uint8_t padded_sent[PIECE_MARGIN + MAX_FRAME];
    received_word received; /* in bit mode */
    uint8_t payloads[RUN_SPAN + MAX_FRAME];
    uint8_t ends[END_SIZE * (RUN_SPAN / 8)]; /* no frame takes as little as 8 bytes of wire */
    search_tables tables;
} repair_space;

typedef struct {
    frame_reader reader; /* of intact frames; it has a layout in bit mode only */
    int size_class, symbol;
    int64_t longest; /* a longer frame is left for later */
    repair_space *space;
} repairer;

typedef struct {
    run frames;
    int64_t repaired;
    edits made;
    int64_t sent_size; /* of the first frame */
    int64_t verdict;   /* on the frame at which the run ends: NO_FRAME, FAILED_FRAME, or where to try again */
} repaired_run;

/* Where the frame in hand is put together as it was sent. */
static inline uint8_t *sent_of(const repairer *m) { return m->space->padded_sent + PIECE_MARGIN; }

/* The first frame's tag is at `start`, and its edits count from `origin`. */
repaired_run repair_run(const repairer *m, int64_t start, int64_t origin, bool only_one);

#endif
