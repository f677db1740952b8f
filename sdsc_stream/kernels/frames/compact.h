/* Compact frames, as docs/format.md defines them. Twin: compact.py. Positions on the wire count bits. */
#ifndef SDSC_COMPACT_H
#define SDSC_COMPACT_H

#include "../binary/two_edits.h"
#include "frames.h"

#define COMPACT_OVERHEAD 17
#define COMPACT_CHECKS 4
#define COMPACT_MAX_PAYLOAD 111
#define MAX_TAG_READINGS 9 /* each of a tag's last three bytes names a length in each of three places */
#define STRONG_MATCHES 3   /* so many right bytes of a tag are rare in noise */

/* A payload length that a tag may name, and how many bytes of that length's tag are there. */
typedef struct {
    int length, matches;
} tag_reading;

void compact_init(void);
uint32_t compact_tag(int length);
/* The payload length that an intact tag names, or -1. */
int compact_length(uint32_t tag);
void pack_compact_frames(uint8_t *out, batch payloads);
frame_reader compact_reader(span wire, int64_t stop);
/* List the lengths that the tag at `start` may name, the likeliest first. */
int compact_tag_readings(tag_reading out[MAX_TAG_READINGS], span wire, int64_t start);
/* Set found[i] if a frame may start i bytes after `first`. Here positions count bytes. */
void find_compact_tags(uint8_t *found, span wire, int64_t first, int64_t stop);
/* Show the judge each codeword of n bytes that is within an indel and a substitution, or with `as_it_is` no edit. */
bool compact_search(const word_judge *judge, int64_t n, span received, bool as_it_is);

#endif
