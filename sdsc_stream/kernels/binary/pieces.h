/* Moving a message into a word of the binary code, around its parity bits, and out again. Twin: `message_stretches` in
 * binary.py.
 *
 * The parity bits cut the message in *stretches*, most of them short, and each is shifted by a different amount. So the
 * output is built in blocks, and a *piece* says what one stretch puts into one block. */
#ifndef SDSC_PIECES_H
#define SDSC_PIECES_H

#include "../common/bits.h"

#define PIECE_SIZE 32 /* divides MAX_SYMBOLS / 8, so no piece ends beyond the longest word */
#define MAX_PARITY_BITS 224
#define MAX_PIECES (MAX_SYMBOLS / 8 / PIECE_SIZE + MAX_PARITY_BITS) /* one a block, and one more for each gap */
#define PIECE_MARGIN \
    (PIECE_SIZE + 1) /* a piece may read so many bytes before its input, or after it, and ignores them */
#define MAX_PADDED (PIECE_MARGIN + MAX_PACKED + PIECE_MARGIN)

/* An n-bit word with `count` parity bits: the stretches of message bits between them, none of which is empty. */
typedef struct {
    int64_t n, count, stretches;
    struct stretch {
        int32_t start, length;
    } stretch[MAX_PARITY_BITS + 1];
} parity_layout;

/* Each byte of the block at `to` gets its high bits from a byte of the input, counted from `from`, and its low bits
 * from the next one. */
typedef struct {
    int32_t to, from;
    uint32_t up, down; /* how far those two move; 8 in all */
    uint32_t earlier;  /* all ones if earlier pieces have put bits into this block, or else zero */
    uint8_t of_these[PIECE_SIZE], of_next[PIECE_SIZE];
} piece;

typedef struct {
    int count;
    piece piece[MAX_PIECES];
} piece_list;

typedef enum { INTO_WORD, OUT_OF_WORD } direction;

/* The pieces come in the order of their blocks. */
void list_pieces(piece_list *list, const parity_layout *layout, direction way);

#endif
