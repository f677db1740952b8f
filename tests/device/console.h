/* Output for the test programs that run both on the host and on an AVR in simavr. */
#include <stdint.h>

#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/sleep.h>
static void print(char c)
{
    UCSR0B = 1 << TXEN0;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)c;
}
static void stop(void) /* simavr quits when the core sleeps for good */
{
    cli();
    sleep_mode();
}
#else
#include <stdio.h>
static void print(char c) { putchar(c); }
static void stop(void) {}
#endif

static void print_hex(uint32_t number, int digits)
{
    while (digits--)
        print("0123456789abcdef"[number >> 4 * digits & 15]);
}
