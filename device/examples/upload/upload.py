"""The host's end of the upload example: python upload.py /dev/ttyACM0 IMAGE"""

import sys
import time
from pathlib import Path

import sdsc_stream.plugins.pyserial  # noqa: F401  (registers sdsc://)
import serial

if len(sys.argv) != 3:
    sys.exit(__doc__)
try:
    image = Path(sys.argv[2]).read_bytes()
    url = f"sdsc://{sys.argv[1]}?mode=compact&block_size=128&retransmit=true"
    with serial.serial_for_url(url, 115200, timeout=120) as device:
        started = time.monotonic()
        device.write(len(image).to_bytes(4, "little") + image)
        device.flush()  # until the device has acknowledged it all
        uploaded = time.monotonic()
        print(f"uploaded {len(image)} bytes in {uploaded - started:.2f} s", flush=True)
        if device.read(len(image)) != image:
            sys.exit("the device has not sent the same image back")
        print(f"read them back in {time.monotonic() - uploaded:.2f} s")
except OSError as error:  # which includes the errors of the port and of the link
    sys.exit(f"the upload failed: {error}")
