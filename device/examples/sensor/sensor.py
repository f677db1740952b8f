"""The host's end of the sensor example: python sensor.py /dev/ttyACM0 [READINGS]"""

import itertools
import struct
import sys

import sdsc_stream.plugins.pyserial  # noqa: F401  (registers sdsc://)
import serial

from sdsc_stream import DataLossError

READING = struct.Struct("<Ii")  # milliseconds since the start, and hundredths of a degree
PERIOD = 10  # in units of 10 ms


def readings(port):
    while True:
        port.write(bytes([PERIOD]))
        try:
            while len(record := port.read(READING.size)) == READING.size:
                yield READING.unpack(record)
        except DataLossError as loss:  # a frame holds one whole reading, so the next one is still aligned
            print(loss, file=sys.stderr)


with serial.serial_for_url(f"sdsc://{sys.argv[1]}?config=messages", 115200, timeout=0.5) as device:
    for milliseconds, hundredths in itertools.islice(readings(device), int(sys.argv[2]) if sys.argv[2:] else None):
        print(f"{milliseconds / 1000:.2f} s: {hundredths / 100:.2f} C", flush=True)
