"""What an sdsc:// port does differently with `retransmit`: a `Duplex` on its line, with pyserial's errors."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from sdsc_stream import Config, LinkError
from sdsc_stream.adapters.duplex import Duplex

from .serial_line import POLL, Line

_LONELY_CLOSE = 1.0  # how long a port that has heard nobody, and has nothing to deliver, waits to say that it closes


class SerialLinkError(LinkError, serial.SerialException):
    """Also a SerialException, which is what code such as `serial.threaded` looks for."""


@contextmanager
def _as_serial_errors() -> Iterator[None]:
    try:
        yield
    except LinkError as error:
        raise SerialLinkError(str(error)) from None
    except TimeoutError as error:
        raise serial.SerialTimeoutException(str(error)) from None
    except BrokenPipeError:  # another thread is closing the port
        raise serial.PortNotOpenError from None


class _Carrier:
    """A line as the `Carrier` of adapters/duplex.py."""

    def __init__(self, line: Line) -> None:
        self._line = line

    def fetch(self, wait: float) -> bytes | None:
        return self._line.fetch(min(wait, POLL))

    def send(self, wire: memoryview, wait: float) -> int:
        try:
            return self._line.send_within(wire, min(wait, POLL))
        except TimeoutError:
            return 0
        except serial.SerialTimeoutException:
            return len(wire)  # the port does not say how far it got, and the peer will ask for the rest

    def interrupt(self) -> None:
        with suppress(OSError):
            self._line.cancel_write()

    def close(self) -> None:
        self._line.port.close()


class DuplexLine:
    def __init__(self, config: Config, line: Line, port: object) -> None:
        self._link_timeout = config.link_timeout
        with _as_serial_errors():
            self._duplex = Duplex(config, _Carrier(line), port, ends_when_dropped=True)
        self.stats = self._duplex.stats
        self._has_ended = False

    @property
    def unacknowledged(self) -> int:
        return self._duplex.unacknowledged

    def has_room(self) -> bool:
        return self._duplex.is_writable

    def wait_for_wire(self) -> None:
        if self._has_ended:
            time.sleep(POLL)
        else:
            with suppress(LinkError):  # `read` reports it
                self._duplex.wait_until_readable(POLL)

    def read(self, size: int, timeout: float) -> bytes | None:
        """The end of the peer's stream is only silence. A peer that starts again behind it is an error."""
        with _as_serial_errors():
            data = self._duplex.read(size, timeout)
            if data == b"":
                self._has_ended = True
                if error := self._duplex.error:
                    raise error
                time.sleep(timeout)
            return data

    def discard(self) -> None:
        with suppress(LinkError):  # `read` reports it
            self._duplex.read(-1, 0)

    def write(self, data: memoryview, timeout: float) -> int:
        with _as_serial_errors():
            return self._duplex.write(data, timeout)

    def drain(self) -> None:
        with _as_serial_errors():
            self._duplex.drain()

    def close(self, may_wait_for_ever: bool) -> None:
        """A port's `write_timeout` is too short here: on a slow line, acknowledgements are seconds apart."""
        patience = None if may_wait_for_ever else self._link_timeout
        with _as_serial_errors():
            self._duplex.close(patience if self._duplex.was_in_use else _LONELY_CLOSE)

    def abort(self) -> None:
        self._duplex.abort()
