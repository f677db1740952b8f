#include "pieces.h"

#define BLOCK_BITS (8 * PIECE_SIZE)

/* Set the bits of a block's mask from `first` up to `end`, as far as `in_byte` has them. */
static void set_mask(uint8_t *mask, int first, int end, uint8_t in_byte)
{
    const int first_byte = first / 8, last_byte = (end - 1) / 8;
    memset(mask, 0, PIECE_SIZE);
    memset(mask + first_byte, in_byte, (size_t)(last_byte + 1 - first_byte));
    mask[first_byte] &= 0xFF >> first % 8;
    mask[last_byte] &= 0xFF << (8 * (last_byte + 1) - end);
}

static void add_stretch(piece_list *list, int to, int from, int length)
{
    for (int block = to - to % BLOCK_BITS; block < to + length; block += BLOCK_BITS) {
        const int source = from + (block - to), up = source & 7;
        const int first = (int)larger(to - block, 0), end = (int)smaller(to + length - block, BLOCK_BITS);
        piece *p = &list->piece[list->count];
        p->to = block / 8;
        p->from = (source - up) / 8;
        p->up = (uint32_t)up;
        p->down = 8 - p->up;
        p->earlier = list->count && p[-1].to == p->to ? UINT32_MAX : 0;
        set_mask(p->of_these, first, end, (uint8_t)(0xFF << up));
        set_mask(p->of_next, first, end, (uint8_t) ~(0xFF << up));
        list->count++;
    }
}

void list_pieces(piece_list *list, const parity_layout *layout, direction way)
{
    int in_message = 0;
    list->count = 0;
    for (const struct stretch *s = layout->stretch; s < layout->stretch + layout->stretches; s++) {
        if (way == INTO_WORD)
            add_stretch(list, s->start, in_message, s->length);
        else
            add_stretch(list, in_message, s->start, s->length);
        in_message += s->length;
    }
}
