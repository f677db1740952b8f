/* The masked Reed-Solomon code that guards a byte-mode header. Twin: twins/header_code.py. */
#ifndef SDSC_HEADER_CODE_H
#define SDSC_HEADER_CODE_H

#include "bits.h"

#define HEADER_CHECKS 6
#define MAX_HEADER 42
#define MAX_READINGS (2 * MAX_HEADER + 2)

/* A header, unmasked, and how many received bytes it would account for. */
typedef struct {
    uint8_t header[MAX_HEADER];
    int used;
} reading;

/* Each `size` counts the check bytes too, and is at least 16. */
void header_code_init(void);
void header_mask(uint8_t *out, const uint8_t *in, int size);
uint64_t header_checks(const uint8_t *header, int size);
/* The syndromes, a byte each, of one byte that has this many after it. */
uint64_t header_syndromes(uint8_t byte, int from_end);
bool header_is_intact(const uint8_t *masked, int size);
/* List the headers within an indel and a substitution of the start of `received`. */
int header_readings(reading *out, span received, int size);
/* List the headers within more edits than that. It takes ten times as long. */
int search_header(reading *out, span received, int size);

#endif
