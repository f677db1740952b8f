// The sensor example as an Arduino sketch. ../sensor/sensor.py is the other end.
#include <EEPROM.h>
#include <sdsc.h>

const uint16_t BLOCK_SIZE = 58;    // as in the host's preset `messages`
const unsigned long QUIET_MS = 20; // so much silence counts as an idle line

uint8_t sending[SDSC_ENCODER_BUFFER(BLOCK_SIZE, 0)], receiving[SDSC_DECODER_BUFFER(BLOCK_SIZE)];
sdsc_encoder encoder;
sdsc_decoder decoder;
unsigned long period = 1000, last_sent, last_heard;

void send_frame(void *, const uint8_t *frame, size_t size) { Serial.write(frame, size); }

void on_event(void *, const sdsc_event *event)
{
    if (event->type == SDSC_DATA)
        period = 10UL * event->data[event->length - 1];
}

void setup()
{
    Serial.begin(115200);
    uint8_t boots = (uint8_t)(EEPROM.read(0) + 1); // a new stream number, so that the host sees the restart
    EEPROM.write(0, boots);
    const sdsc_config config = {SDSC_COMPACT, BLOCK_SIZE, 0, 0};
    sdsc_encoder_init(&encoder, &config, SDSC_LIVE_STREAM(boots), sending, sizeof sending, send_frame, NULL);
    sdsc_decoder_init(&decoder, receiving, sizeof receiving, on_event, NULL);
}

void loop()
{
    while (Serial.available()) { // Serial has a queue of its own
        uint8_t byte = (uint8_t)Serial.read();
        sdsc_feed(&decoder, &byte, 1);
        last_heard = millis();
    }
    if (millis() - last_heard >= QUIET_MS)
        sdsc_idle(&decoder);
    if (millis() - last_sent >= period) {
        last_sent = millis();
        // A TMP36 on A0, at 5 V: 10 mV a degree, and 500 mV at 0 degrees.
        int32_t reading[2] = {(int32_t)last_sent, (int32_t)(analogRead(A0) * 50000L / 1024 - 5000)};
        sdsc_write(&encoder, reading, sizeof reading);
        sdsc_flush(&encoder);
    }
}
