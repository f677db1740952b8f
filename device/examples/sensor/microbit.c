/* Start-up code and drivers for the nRF51822, the Cortex-M0 of the BBC micro:bit v1. Link it with microbit.ld. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART(offset) REGISTER(0x40002000 + (offset))
#define TIMER(offset) REGISTER(0x40008000 + (offset))
#define THERMOMETER(offset) REGISTER(0x4000C000 + (offset))
#define RNG(offset) REGISTER(0x4000D000 + (offset))
#define ENABLE_INTERRUPTS REGISTER(0xE000E100)

enum { START = 0x000, SHORTCUTS = 0x200, INTERRUPT_ON = 0x304, RESULT = 0x508 }; /* alike in each peripheral */
enum { START_TX = 0x008, RX_READY = 0x108, TX_READY = 0x11C, ENABLE = 0x500, TX_PIN = 0x50C, RX_PIN = 0x514 };
enum { RX_BYTE = 0x518, TX_BYTE = 0x51C, BAUD_RATE = 0x524 };
enum { COMPARED = 0x140, PRESCALER = 0x510, COMPARE = 0x540, RNG_READY = 0x100 };
enum { UART_IRQ = 2, TIMER_IRQ = 8, TICK_MS = 5 };

static sdsc_queue *volatile queue;
static volatile uint32_t milliseconds;

static void on_uart(void)
{
    while (UART(RX_READY)) {
        UART(RX_READY) = 0;
        sdsc_queue_put(queue, (uint8_t)UART(RX_BYTE));
    }
}

static void on_timer(void)
{
    TIMER(COMPARED) = 0;
    milliseconds += TICK_MS;
}

void board_start(sdsc_queue *received)
{
    queue = received;
    UART(TX_PIN) = 24;
    UART(RX_PIN) = 25;
    UART(BAUD_RATE) = 0x01D7E000; /* 115200 */
    UART(ENABLE) = 4;
    UART(INTERRUPT_ON) = 1u << 2; /* RX_READY */
    UART(START) = UART(START_TX) = 1;
    TIMER(PRESCALER) = 4; /* 1 MHz */
    TIMER(COMPARE) = 1000 * TICK_MS;
    TIMER(SHORTCUTS) = 1;           /* start again when COMPARED */
    TIMER(INTERRUPT_ON) = 1u << 16; /* COMPARED */
    TIMER(START) = THERMOMETER(START) = 1;
    ENABLE_INTERRUPTS = 1u << UART_IRQ | 1u << TIMER_IRQ;
}

void board_send(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    while (size--) {
        UART(TX_READY) = 0;
        UART(TX_BYTE) = *bytes++;
        while (!UART(TX_READY)) {
        }
    }
}

void board_sleep(void) { __asm__ volatile("wfi"); }

uint32_t board_milliseconds(void) { return milliseconds; }

static uint8_t random_byte(void)
{
    RNG(RNG_READY) = 0;
    RNG(SHORTCUTS) = 1; /* stop after one byte */
    RNG(START) = 1;
    while (!RNG(RNG_READY)) {
    }
    return (uint8_t)RNG(RESULT);
}

uint16_t board_random(void) { return (uint16_t)(random_byte() << 8 | random_byte()); }

/* The last measurement, which is in quarters of a degree. This starts the next. */
int32_t board_temperature(void)
{
    int32_t quarters = (int32_t)THERMOMETER(RESULT);
    THERMOMETER(START) = 1;
    return 25 * quarters;
}

extern uint32_t data_image[], data_start[], data_end[], bss_end[];
int main(void);

static void on_reset(void)
{
    const uint32_t *from = data_image;
    for (volatile uint32_t *to = data_start; to < bss_end; to++)
        *to = to < data_end ? *from++ : 0;
    main();
}

/* The linker puts the top of the stack before these. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    [0] = on_reset,
    [15 + UART_IRQ] = on_uart,
    [15 + TIMER_IRQ] = on_timer,
};
