/* What the example needs of a board. microbit.c has it for the BBC micro:bit v1, which qemu emulates. */
#include "sdsc.h"

void board_start(sdsc_queue *received); /* from now on, the UART's interrupt fills this queue */
void board_send(void *context, const uint8_t *bytes, size_t size);
void board_sleep(void); /* until the next interrupt */
uint32_t board_milliseconds(void);
uint16_t board_random(void);
int32_t board_temperature(void); /* in hundredths of a degree Celsius */
