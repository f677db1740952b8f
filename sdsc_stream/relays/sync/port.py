"""A serial port that outlasts its sessions. Closing it after each would hang up a modem, or reset a board."""

import logging
from contextlib import suppress
from typing import Any

from ...drivers import clock
from ...errors import MissingDependencyError

try:
    import serial
except ImportError as error:
    raise MissingDependencyError("pyserial", "serial") from error

from ...drivers.carriers.ports import SerialCarrier

_RETRY_PAUSE = 0.25  # seconds between tries to open a device that has gone

_log = logging.getLogger("sdsc_stream")


class _LentCarrier(SerialCarrier):
    def close(self) -> None:
        """A session's driver closes its carrier, but the port is not its own."""


class KeptPort:
    def __init__(self, url: str, baud: int) -> None:
        self._url, self._baud = url, baud
        self._open()

    def lend(self) -> SerialCarrier:
        return self._carrier

    def reopen_if_gone(self) -> None:
        """Between sessions. It waits for as long as the device is missing."""
        if not isinstance(failure := self._carrier.fetch(0), OSError):
            return
        _log.warning("the device is gone, and will be reopened: %s", failure)
        self._port.close()
        while not self._port.is_open:
            clock.sleep(_RETRY_PAUSE)
            with suppress(OSError):
                self._open()
        _log.warning("the device is back")

    def __enter__(self) -> "KeptPort":
        return self

    def __exit__(self, *details: object) -> None:
        self._port.close()

    def _open(self) -> None:
        try:
            self._port: Any = serial.serial_for_url(self._url, self._baud, do_not_open=True, exclusive=True)
            self._carrier = _LentCarrier(self._port)
            self._port.apply_settings(self._carrier.own_settings())
            self._carrier.open()
            self._port.apply_settings(self._carrier.own_settings())  # only an open port shows its descriptor
        except ValueError as error:  # an unknown kind of URL, or a speed that the device lacks
            raise OSError(f"{self._url}: {error}") from None
