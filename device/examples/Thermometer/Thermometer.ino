// The sensor example as an Arduino sketch. ../sensor/sensor.py is the other end.
// The LED comes on when something from the host is lost.
#include <EEPROM.h>
#include <sdsc.h>

const uint16_t BLOCK_SIZE = 58;    // as in the host's preset `messages`
const unsigned long QUIET_MS = 20; // so much silence counts as an idle line

uint8_t sending[SDSC_ENCODER_BUFFER(BLOCK_SIZE, 0)], receiving[SDSC_DECODER_BUFFER(BLOCK_SIZE)];
uint8_t queued[256]; // 22 ms of the line, where Serial's own buffer holds 5.5 ms
sdsc_encoder encoder;
sdsc_decoder decoder;
sdsc_queue queue;
volatile bool is_overrun;
unsigned long period = 1000, last_sent, last_heard;

void send_frame(void *, const uint8_t *frame, size_t size) { Serial.write(frame, size); }

void on_event(void *, const sdsc_event *event)
{
    if (event->type == SDSC_DATA)
        period = 10UL * event->data[event->length - 1];
    else if (event->type != SDSC_END)
        digitalWrite(LED_BUILTIN, HIGH);
}

// After an overrun, all is dropped until the queue is empty. A queue that stayed full would cut bytes out of every
// frame, and the vain repair of those frames would keep it full.
void collect()
{
    for (int byte; (byte = Serial.read()) >= 0;)
        if (!is_overrun)
            is_overrun = !sdsc_queue_put(&queue, (uint8_t)byte);
}

// Bytes keep coming during a repair, and Serial drops them without a word when its buffer is full. So an AVR empties it
// every millisecond, from a spare interrupt of the timer behind millis(). Faster chips can leave that to loop().
#ifdef TIMER0_COMPA_vect
ISR(TIMER0_COMPA_vect) { collect(); }
#endif

void setup()
{
    pinMode(LED_BUILTIN, OUTPUT);
    uint8_t boots = (uint8_t)(EEPROM.read(0) + 1); // a new stream number, so that the host sees the restart
    EEPROM.write(0, boots);
    const sdsc_config config = {SDSC_COMPACT, BLOCK_SIZE, 0, 0};
    sdsc_encoder_init(&encoder, &config, SDSC_LIVE_STREAM(boots), sending, sizeof sending, send_frame, NULL);
    sdsc_decoder_init(&decoder, receiving, sizeof receiving, on_event, NULL);
    sdsc_queue_init(&queue, queued, sizeof queued);
    Serial.begin(115200);
#ifdef TIMER0_COMPA_vect
    TIMSK0 |= _BV(OCIE0A);
#endif
}

void loop()
{
#ifndef TIMER0_COMPA_vect
    collect();
#endif
    if (sdsc_drain(&decoder, &queue))
        last_heard = millis();
    else if (is_overrun)
        is_overrun = false;
    else if (millis() - last_heard >= QUIET_MS)
        sdsc_idle(&decoder);
    if (queue.overruns)
        digitalWrite(LED_BUILTIN, HIGH);
    if (millis() - last_sent >= period) {
        last_sent = millis();
        // A TMP36 on A0, at 5 V: 10 mV a degree, and 500 mV at 0 degrees.
        int32_t reading[2] = {(int32_t)last_sent, (int32_t)(analogRead(A0) * 50000L / 1024 - 5000)};
        sdsc_write(&encoder, reading, sizeof reading);
        sdsc_flush(&encoder);
    }
}
