"""The URL scheme sdsc:// for pyserial, which finds its handler, protocol_sdsc.py, by that name.

import serial, sdsc_stream.plugins.pyserial
serial.serial_for_url("sdsc:///dev/ttyUSB0?config=serial", 115200, timeout=1)
"""

from sdsc_stream.errors import MissingDependencyError

try:
    import serial
except ImportError as error:
    raise MissingDependencyError("pyserial", "serial") from error

serial.protocol_handler_packages.append(__name__.rpartition(".")[0])
