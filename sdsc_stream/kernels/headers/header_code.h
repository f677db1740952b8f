/* The masked Reed-Solomon code that guards a byte-mode header. Twin: header_code.py. */
#ifndef SDSC_HEADER_CODE_H
#define SDSC_HEADER_CODE_H

#include "../common/bits.h"

#define HEADER_CHECKS 6
#define MIN_HEADER 16 /* that these functions can take; real ones are longer */
#define MAX_HEADER 42
#define MAX_READINGS (2 * MAX_HEADER + 2) /* one for each place of a deletion or an insertion, and one for neither */

/* A header, unmasked, and how many received bytes it would account for. */
typedef struct {
    uint8_t header[MAX_HEADER];
    int used;
} reading;

void header_code_init(void);

/* Each `size` counts the check bytes too, and lies from MIN_HEADER to MAX_HEADER. */

/* Put the mask on, or take it off. */
void header_mask(uint8_t *out, const uint8_t *in, int size);
/* The check bytes that belong at the end of an unmasked header, as a big-endian number. */
uint64_t header_checks(const uint8_t *header, int size);
bool header_is_intact(const uint8_t *masked, int size);
/* List the headers within an indel and a substitution of the start of `received`. */
int header_readings(reading *out, span received, int size);
/* List the headers within more edits than that. It takes ten times as long. */
int search_header(reading *out, span received, int size);

#endif
