/* Where a repaired frame ends on the wire, and the edits that it took. Twin: alignment.py. Positions count bits. */
#ifndef SDSC_ALIGNMENT_H
#define SDSC_ALIGNMENT_H

#include "../common/bits.h"

#define MAX_SLIP 2 /* as in wire.py */
#define DRIFTS (2 * MAX_SLIP + 1)

static const int DRIFT[DRIFTS] = {0, -1, 1, -2, 2}; /* symbols by which a frame may be off, the likeliest first */

typedef struct {
    int insertions, deletions, substitutions;
} edits;

typedef struct {
    int64_t end;
    edits made;
} alignment;

static inline int total_of(edits made) { return made.insertions + made.deletions + made.substitutions; }

alignment align_frame(span sent, span wire, int64_t origin, int64_t end, int64_t stop, int symbol, int slip);

#endif
