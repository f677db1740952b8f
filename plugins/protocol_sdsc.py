"""pyserial's handler for sdsc://PORT_OR_URL[?config=NAME_OR_FILE][&KEY=VALUE].

Keys of the configuration are taken out of the query, and the rest stays with the inner URL.
An empty read is a timeout, as always in pyserial, so the end of the peer's stream is not reported.
"""

from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import serial

from sdsc_stream import Config, ConfigError, DataLossError, LinkError, Stats
from sdsc_stream.config import KEYS
from sdsc_stream.drivers import clock
from sdsc_stream.drivers.blocking.driver import BlockingDriver, UnacknowledgedError
from sdsc_stream.drivers.blocking.listener import Listener
from sdsc_stream.drivers.carriers.ports import POLL, SerialCarrier
from sdsc_stream.drivers.descriptors import READ_SIZE
from sdsc_stream.drivers.terminal import XON_XOFF

# What only some kinds of port offer, and moves no data.
_PASSED_ON = ("set_low_latency_mode", "set_buffer_size", "set_input_flow_control", "set_output_flow_control")
_PIECE = 1024  # taken at a time, so that a write that times out leaves little behind


class SerialLinkError(LinkError, serial.SerialException):
    """Also a SerialException, which is what code such as `serial.threaded` looks for."""


class SerialDataLossError(DataLossError, serial.SerialException):
    """The same, for a gap."""

    def __init__(self, loss: DataLossError) -> None:
        serial.SerialException.__init__(self, str(loss))
        self.offset, self.length, self.partial = loss.offset, loss.length, b""
        self.sender = loss.sender


def _parse(url: str) -> tuple[str, Config]:
    """The URL of the port inside, and the configuration."""
    inner, _, query = url.partition("://")[2].partition("?")
    settings, others = {}, []
    for option in filter(None, query.split("&")):
        key, _, value = option.partition("=")
        if (name := key.lower().replace("-", "_")) in (*KEYS, "config"):
            settings[name] = unquote(value)
        else:
            others.append(option)
    if others and "://" not in inner:
        raise ConfigError(f"unknown option {others[0]!r}; a device takes config, {', '.join(KEYS)}")
    path = settings.pop("config", None)
    config = Config.from_yaml(path, **settings) if path else Config.from_mapping(settings)
    return inner + ("?" + "&".join(others) if others else ""), config


class _AsSerialErrors:
    """For `with`. A generator would double the cost of reading a byte."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        if isinstance(error, DataLossError):
            raise SerialDataLossError(error) from None
        if isinstance(error, LinkError):
            raise SerialLinkError(str(error)) from None
        if isinstance(error, UnacknowledgedError):
            raise serial.SerialTimeoutException(str(error)) from None
        if isinstance(error, BrokenPipeError):  # another thread is closing the port
            raise serial.PortNotOpenError from None


_as_serial_errors = _AsSerialErrors()


def _slice_until(deadline: float | None) -> float | None:
    """How long the next wait may be. It is short, so that a cancellation or a `close` is noticed."""
    return clock.earlier(clock.left_until(deadline), POLL)


def _inner_line(name: str) -> property:
    """A modem status line, which is read from the port inside."""
    return property(lambda self: getattr(self._port_inside(), name))


class Serial(serial.SerialBase):
    """A port that encodes what is written, and repairs what is read."""

    cts, dsr, ri, cd = map(_inner_line, ["cts", "dsr", "ri", "cd"])

    def open(self) -> None:
        if self.is_open or self.port is None:
            raise serial.SerialException("the port is already open" if self.is_open else "no port is configured")
        try:
            url, self._config = _parse(self.port)
        except ConfigError as error:
            raise serial.SerialException(f"{self.port}: {error}") from error
        self._inner: Any = serial.serial_for_url(url, do_not_open=True, exclusive=self.exclusive)
        self._carrier = SerialCarrier(self._inner)
        self._reconfigure_port()
        self._inner.rts, self._inner.dtr = self.rts, self.dtr
        self._carrier.open()
        self._reconfigure_port()  # again: only an open port shows whether it has a descriptor
        with _as_serial_errors:
            self._driver = BlockingDriver(self._config, self._carrier)
        self._read_cancelled = self._write_cancelled = False
        self.is_open = True

    def close(self) -> None:
        """Send the closing frames, and close. If the peer acknowledges data, raise unless it has everything."""
        if self.is_open:
            self.is_open = False
            with _as_serial_errors:
                self._driver.close(self.write_timeout)

    def __del__(self) -> None:
        with suppress(AttributeError):  # it was never opened
            self._driver.drop()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind and self.is_open:  # the block raised, so the stream gets no end frame
            self.is_open = False
            self._driver.abort()
        self.close()

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON or "_inner" not in vars(self):
            raise AttributeError(f"an sdsc:// port has no attribute {name!r}")
        return getattr(self._inner, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """What only the port inside has, such as the `logger` of rfc2217://, is set there too."""
        super().__setattr__(name, value)
        is_common = name.startswith("_") or name in ("is_open", "name", "portstr") or hasattr(serial.SerialBase, name)
        if not is_common and hasattr(vars(self).get("_inner"), name):
            setattr(self._inner, name, value)

    @property
    def stats(self) -> Stats:
        return self._driver.connection.stats

    @property
    def out_waiting(self) -> int:
        self._port_inside()
        return self._driver.out_waiting

    @property
    def in_waiting(self) -> int:
        """Decoded bytes that are ready. A loss that `read` is about to raise counts as one."""
        self._port_inside()
        with _as_serial_errors:
            listener, gives_up_at = self._driver.listener, clock.now() + POLL
        while listener.gather(READ_SIZE, 0) and clock.now() < gives_up_at:
            pass
        return listener.gathered or int(listener.has_error_next)

    def fileno(self) -> int:
        """A descriptor to wait on, which is not the device's. From now on a thread decodes what arrives."""
        self._port_inside()
        with _as_serial_errors:
            return self._driver.fileno()

    def read(self, size: int = 1) -> bytes:
        """As any port's `read`. Bytes before a gap come short, and then the gap raises DataLossError once."""
        self._port_inside()
        with _as_serial_errors:
            listener = self._driver.listener
            if listener.gathered < size:
                self._wait_for(listener, size)
            self._read_cancelled = False
            has_something = size > 0 and (listener.gathered or listener.has_error_next)
            return (listener.read(size, 0) or b"") if has_something else b""

    def _wait_for(self, listener: Listener, size: int) -> None:
        deadline = final_deadline = clock.deadline_after(self.timeout)
        while listener.gathered < size and self.is_open and not (listener.has_error_next or self._read_cancelled):
            if listener.gathered and deadline == final_deadline:  # once data has come, a pause ends the read sooner
                deadline = clock.earlier(deadline, clock.deadline_after(self.inter_byte_timeout))
            if listener.gather(max(size, READ_SIZE), _slice_until(deadline)):
                deadline = final_deadline
            if clock.has_passed(deadline):
                return

    def write(self, data: Any) -> int:
        self._port_inside()
        view = memoryview(bytearray(data))  # pyserial takes any iterable of bytes
        piece = max(_PIECE // self._config.payload_size, 1) * self._config.payload_size  # in whole frames
        taken, deadline, self._write_cancelled = 0, clock.deadline_after(self.write_timeout), False
        with _as_serial_errors:
            while not self._write_cancelled:
                self._port_inside()  # another thread may be closing it, and needs its turn
                if taken < len(view):
                    count, is_done = self._driver.sender.offer(view[taken:], _slice_until(deadline), piece)
                    taken += count
                else:
                    is_done = self._driver.sender.flush(_slice_until(deadline))
                if is_done or self.write_timeout == 0:
                    break
                if clock.has_passed(deadline):
                    raise serial.SerialTimeoutException("Write timeout")
        return taken

    def flush(self) -> None:
        if self.is_open:
            with _as_serial_errors:
                self._driver.drain()
            self._inner.flush()

    def cancel_write(self) -> None:
        if self.is_open:
            self._write_cancelled = True
            self._carrier.interrupt()

    def cancel_read(self) -> None:
        self._read_cancelled = True

    def reset_input_buffer(self) -> None:
        self._port_inside()
        with _as_serial_errors:
            self._driver.listener.discard()

    def reset_output_buffer(self) -> None:
        """Does nothing: frames that were dropped here would be a loss at the other end."""
        self._port_inside()

    def _port_inside(self) -> Any:
        """It raises if the port is not open, and many methods call it only for that."""
        if not self.is_open:
            raise serial.PortNotOpenError
        return self._inner

    def _reconfigure_port(self) -> None:
        if self.bytesize != serial.EIGHTBITS:
            raise serial.SerialException("sdsc needs all 256 byte values: use 8 data bits")
        if self.xonxoff and not XON_XOFF.issubset(self._config.escape):
            raise serial.SerialException("xonxoff swallows bytes: turn it off, or set escape=xonxoff at both ends")
        self._inner.apply_settings(self.get_settings() | self._carrier.own_settings())
        if self._inner.exclusive != self.exclusive:
            self._inner.exclusive = self.exclusive
        if self.rs485_mode or self._inner.rs485_mode:
            self._inner.rs485_mode = self.rs485_mode

    def _update_rts_state(self) -> None:
        self._inner.rts = self.rts

    def _update_dtr_state(self) -> None:
        self._inner.dtr = self.dtr

    def _update_break_state(self) -> None:
        self._inner.break_condition = self.break_condition
