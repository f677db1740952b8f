/* The searches for damaged tags. Twins: tags.py and arriving.py. Positions count bits. */
#ifndef SDSC_TAGS_H
#define SDSC_TAGS_H

#include "../frames/frames.h"

/* The first start in [start, stop) with a tag within an indel and a substitution, or `stop`.
 * Sets one bit of `classes` for each such tag. A tag at any of those starts must end within the wire. */
int64_t next_tag(span wire, int64_t start, int64_t stop, int symbol, unsigned *classes);
/* Those bits for one start. */
unsigned tag_classes_at(span wire, int64_t start, int symbol);
void tags_init(void);

/* Here `at` and `seen` count bytes. */
bool is_frame_arriving(span wire, int64_t at, int64_t seen);

#endif
