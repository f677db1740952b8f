/* An ATmega328P in libsimavr, for chips.py.
 *
 * simavr's own UART buffers 64 received bytes and takes 11 bit times for each, so it can neither overrun nor keep up
 * with a full line. The receiver here replaces it. Like the chip's, it holds two bytes. The caller times their arrival.
 */
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <stdbool.h>
#include <stdlib.h>

enum { RECEIVE_BUFFER = 2 };

typedef struct {
    /* chips.py uses the first three. */
    uint8_t *memory;
    uint64_t cycle;
    uint32_t pc;
    avr_t *avr;
    avr_uart_t *uart;
    uint8_t received[RECEIVE_BUFFER];
    int waiting;
} atmega;

static uint8_t read_data_register(avr_t *avr, avr_io_addr_t address, void *context)
{
    atmega *chip = context;
    uint8_t byte = chip->received[0];
    (void)address;
    chip->received[0] = chip->received[1];
    if (chip->waiting && --chip->waiting) {
        avr_raise_interrupt(avr, &chip->uart->rxc);
    } else {
        avr_clear_interrupt(avr, &chip->uart->rxc);
        avr_regbit_clear(avr, chip->uart->rxc.raised);
    }
    return byte;
}

atmega *atmega_open(uint8_t *image, uint32_t size, uint32_t frequency, avr_irq_notify_t on_sent)
{
    atmega *chip = calloc(1, sizeof *chip);
    avr_t *avr = chip->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = frequency;
    avr->vcc = avr->avcc = 5000; /* mV */
    avr_loadcode(avr, image, size, 0);
    chip->memory = avr->data;

    avr_io_t *module = avr->io_port;
    while (module->irq_ioctl_get != AVR_IOCTL_UART_GETIRQ('0'))
        module = module->next;
    chip->uart = (avr_uart_t *)module;
    chip->uart->flags = 0; /* so that it neither prints nor sleeps */
    avr->io[AVR_DATA_TO_IO(chip->uart->r_udr)].r.c = read_data_register;
    avr->io[AVR_DATA_TO_IO(chip->uart->r_udr)].r.param = chip;
    avr_irq_register_notify(module->irq + UART_IRQ_OUTPUT, on_sent, NULL);
    return chip;
}

void atmega_close(atmega *chip)
{
    avr_terminate(chip->avr);
    free(chip);
}

/* A byte's stop bit has come. Returns false if the byte is lost, because the UART is off or full. */
bool atmega_receive(atmega *chip, uint8_t byte)
{
    if (!avr_regbit_get(chip->avr, chip->uart->rxen) || chip->waiting == RECEIVE_BUFFER)
        return false;
    chip->received[chip->waiting++] = byte;
    avr_raise_interrupt(chip->avr, &chip->uart->rxc);
    return true;
}

/* Go on from `pc`, up to this cycle or to an address that is marked in `breakpoints`. Returns false on a crash. */
bool atmega_run(atmega *chip, uint64_t until, const uint8_t *breakpoints)
{
    avr_t *avr = chip->avr;
    avr->pc = chip->pc;
    while (avr_run(avr) == cpu_Running && avr->cycle < until && !breakpoints[avr->pc])
        continue;
    chip->pc = avr->pc;
    chip->cycle = avr->cycle;
    return avr->state == cpu_Running;
}
