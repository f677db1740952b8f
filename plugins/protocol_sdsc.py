"""pyserial's handler for sdsc://PORT_OR_URL[?config=NAME_OR_FILE][&KEY=VALUE].

Keys of the configuration are taken out of the query, and the rest stays with the inner URL.
An empty read is a timeout, as always in pyserial, so the end of the peer's stream is not reported.
With `retransmit`, a `DuplexLine` stands in for the sender and the receiver.
"""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import serial

from sdsc_stream import Config, ConfigError, DataLossError, Encoder, Stats
from sdsc_stream.adapters.linger import CLOSE_PATIENCE
from sdsc_stream.adapters.live import READ_SIZE, BlockingReceiver
from sdsc_stream.adapters.readiness import Readiness
from sdsc_stream.adapters.sender import Sender
from sdsc_stream.adapters.terminal import XON_XOFF
from sdsc_stream.config import KEYS

from .serial_duplex import DuplexLine
from .serial_line import POLL, Line

_LONGEST_RESET = 1.0  # a peer that sends faster than we decode must not keep `reset_input_buffer` for ever
# What only some kinds of port offer, and moves no data.
_PASSED_ON = ("set_low_latency_mode", "set_buffer_size", "set_input_flow_control", "set_output_flow_control")
_PIECE = 1024  # taken at a time, so that a write that times out leaves little behind


class SerialDataLossError(DataLossError, serial.SerialException):
    """Also a SerialException, which is what code such as `serial.threaded` looks for."""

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


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout


def _slice_until(deadline: float) -> float:
    """How long the next wait may be. It is short, so that a cancellation or a `close` is noticed."""
    return min(max(deadline - time.monotonic(), 0), POLL)


def _inner_line(name: str) -> property:
    """A modem status line, which is read from the port inside."""
    return property(lambda self: getattr(self._port_inside(), name))


class Serial(serial.SerialBase):
    """A port that encodes what is written, and repairs what is read."""

    cts, dsr, ri, cd = map(_inner_line, ["cts", "dsr", "ri", "cd"])
    _duplex: DuplexLine | None = None

    def open(self) -> None:
        if self.is_open or self.port is None:
            raise serial.SerialException("the port is already open" if self.is_open else "no port is configured")
        try:
            url, self._config = _parse(self.port)
        except ConfigError as error:
            raise serial.SerialException(f"{self.port}: {error}") from error
        self._inner: Any = serial.serial_for_url(url, do_not_open=True, exclusive=self.exclusive)
        self._line = line = Line(self._inner)
        self._reconfigure_port()
        self._inner.rts, self._inner.dtr = self.rts, self.dtr
        line.open()
        self._reconfigure_port()  # again: only an open port shows whether it has a descriptor
        self._duplex = DuplexLine(self._config, line, self) if self._config.retransmit else None
        if not self._duplex:
            encoder = Encoder(self._config, live=True)
            self._sender = Sender(encoder, line.send, timed=True, send_within=line.send_within)
            self._receiver = BlockingReceiver(self._config)
            self._receiver.decoder.ignore_echo(encoder)
        self._buffer = bytearray()
        self._loss: Exception | None = None  # comes after the buffer
        self._input_lock, self._next_in_line = threading.Lock(), threading.Lock()
        self._readiness: Readiness | None = None
        self._watcher: threading.Thread | None = None
        self._read_cancelled = self._write_cancelled = False
        self.is_open = True

    def close(self) -> None:
        """Send the closing frames, and close. They get 5 s, or `write_timeout` if that is shorter and not 0.

        With `retransmit`, wait until the peer has everything, and raise if it cannot.
        """
        if self.is_open:
            try:
                if self._duplex:
                    self._stop_input()
                    self._duplex.close(may_wait_for_ever=self.write_timeout is None)
                else:
                    self._line.send_closing_frames(self._sender, min(self.write_timeout or math.inf, CLOSE_PATIENCE))
            finally:
                self._release()

    def __del__(self) -> None:
        if not self._duplex:  # which closes itself, without holding up the collector
            super().__del__()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind and self.is_open:  # the block raised, so the stream gets no end frame
            self._release()
        self.close()

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON or "_inner" not in vars(self):
            raise AttributeError(f"an sdsc:// port has no attribute {name!r}")
        return getattr(self._inner, name)

    @property
    def stats(self) -> Stats:
        return self._duplex.stats if self._duplex else self._receiver.decoder.stats

    @property
    def out_waiting(self) -> int:
        """With `retransmit`, the bytes that the peer has not acknowledged. Otherwise the wire in the port's queue."""
        port = self._port_inside()
        return self._duplex.unacknowledged if self._duplex else int(port.out_waiting)

    @property
    def in_waiting(self) -> int:
        """Decoded bytes that are ready. A loss that `read` is about to raise counts as one."""
        self._port_inside()
        gives_up_at = _deadline(POLL)
        while len(self._buffer) < READ_SIZE and self._fill(0) and time.monotonic() < gives_up_at:
            pass
        return len(self._buffer) or bool(self._loss)

    def fileno(self) -> int:
        """A descriptor to wait on, which is not the device's. From now on a thread decodes what arrives."""
        self._port_inside()
        with self._input():
            if self._readiness is None:
                self._readiness = Readiness()
                self._watcher = threading.Thread(target=self._watch, name="sdsc-port", daemon=True)
                self._watcher.start()
            return self._readiness.fileno()

    def read(self, size: int = 1) -> bytes:
        """As any port's `read`. Bytes before a gap come short, and then the gap raises DataLossError once."""
        self._port_inside()
        deadline = final_deadline = _deadline(self.timeout)
        while len(self._buffer) < size and self.is_open and not (self._loss or self._read_cancelled):
            # Once data has come, a pause ends the read sooner. Each arrival starts that wait afresh.
            if self._buffer and self.inter_byte_timeout is not None and deadline == final_deadline:
                deadline = min(final_deadline, time.monotonic() + self.inter_byte_timeout)
            if self._fill(_slice_until(deadline), size):
                deadline = final_deadline
            if time.monotonic() >= deadline:
                break
        self._read_cancelled = False
        with self._input():
            if self._loss and not self._buffer:
                loss, self._loss = self._loss, None
                raise loss
            data = bytes(self._buffer[:size])
            del self._buffer[:size]
        return data

    def write(self, data: Any) -> int:
        self._port_inside()
        view = memoryview(bytearray(data))  # pyserial takes any iterable of bytes
        if self._duplex:
            return self._write_duplex(self._duplex, view)
        piece = max(_PIECE // self._config.payload_size, 1) * self._config.payload_size  # in whole frames
        taken, deadline, self._write_cancelled = 0, _deadline(self.write_timeout), False
        while not self._write_cancelled:
            try:
                if taken == len(view):
                    self._sender.flush(_slice_until(deadline))
                    break
                taken += self._sender.offer(view[taken:], piece, _slice_until(deadline))
            except BrokenPipeError:  # another thread is closing the port
                raise serial.PortNotOpenError from None
            except (TimeoutError, BlockingIOError):
                if self.write_timeout == 0:
                    self._show_no_room()
                    break
                if taken == len(view) and time.monotonic() >= deadline:
                    raise serial.SerialTimeoutException("Write timeout") from None
            if self.write_timeout and taken < len(view) and time.monotonic() >= deadline:
                raise serial.SerialTimeoutException("Write timeout")
        return taken

    def _write_duplex(self, duplex: DuplexLine, view: memoryview) -> int:
        taken, deadline, self._write_cancelled = 0, _deadline(self.write_timeout), False
        while not self._write_cancelled:
            taken += duplex.write(view[taken:], _slice_until(deadline))
            if taken == len(view):
                break
            if self.write_timeout == 0:
                self._show_no_room()
                break
            if time.monotonic() >= deadline:
                raise serial.SerialTimeoutException("Write timeout")
        return taken

    def flush(self) -> None:
        if self.is_open and self._duplex:
            self._duplex.drain()
        elif self.is_open:
            self._sender.flush()
            self._inner.flush()

    def cancel_write(self) -> None:
        if self.is_open:
            self._write_cancelled = True
            if not self._duplex:
                self._line.cancel_write()

    def cancel_read(self) -> None:
        self._read_cancelled = True

    def reset_input_buffer(self) -> None:
        """Decode all that has arrived, and drop it. To drop coded bytes would look like damage."""
        self._port_inside()
        gives_up_at = _deadline(_LONGEST_RESET)
        with self._input():
            if self._duplex:
                self._duplex.discard()
            else:
                while time.monotonic() < gives_up_at and (wire := self._line.fetch(0)):
                    self._receiver.hear(wire)
                self._receiver.discard()
            self._buffer.clear()
            self._loss = None

    def reset_output_buffer(self) -> None:
        """Does nothing: frames that were dropped here would be a loss at the other end."""
        self._port_inside()

    def _port_inside(self) -> Any:
        """It raises if the port is not open, and many methods call it only for that."""
        if not self.is_open:
            raise serial.PortNotOpenError
        return self._inner

    def _release(self) -> None:
        self._stop_input()
        if self._duplex:
            self._duplex.abort()
        else:
            self._sender.stop()
            self._inner.close()

    def _stop_input(self) -> None:
        self.is_open = False
        if self._watcher and not sys.is_finalizing():
            self._watcher.join(_LONGEST_RESET)
        if self._readiness:
            self._readiness.close()

    @contextmanager
    def _input(self) -> Iterator[None]:
        """The right to the receiver and the buffer. Queueing for it keeps a thread that polls from starving others."""
        with self._next_in_line:
            self._input_lock.acquire()
        try:
            yield
        finally:
            if self._readiness:
                self._readiness.show_readable(bool(self._buffer or self._loss))
            self._input_lock.release()

    def _fill(self, timeout: float, wanted: int = READ_SIZE) -> bool:
        """Decode more into the buffer, unless it has what is wanted, and say whether there was any."""
        data = None
        with self._input():
            if self._loss or len(self._buffer) >= wanted or not self.is_open:
                return False
            try:
                if self._duplex:
                    data = self._duplex.read(READ_SIZE, timeout)
                else:
                    data = self._receiver.receive(self._line.fetch, READ_SIZE, timeout)
            except DataLossError as error:
                self._loss = SerialDataLossError(error)
            except OSError as error:
                if not (self._buffer or self._readiness):
                    raise
                self._loss = error  # the data that came before the failure is read first
            self._buffer += data or b""
        return bool(data)

    def _show_no_room(self) -> None:
        if self._readiness:
            self._readiness.show_writable(False)

    def _watch(self) -> None:
        """Keep the descriptor of `fileno` true, while the program waits on it and calls nothing."""
        line = self._duplex or self._line
        while self.is_open and self._readiness:
            self._readiness.show_writable(line.has_room())
            if self._loss or len(self._buffer) >= READ_SIZE:
                time.sleep(POLL)  # until the program reads
            elif not self._fill(0):
                line.wait_for_wire()

    def _reconfigure_port(self) -> None:
        if self.bytesize != serial.EIGHTBITS:
            raise serial.SerialException("sdsc needs all 256 byte values: use 8 data bits")
        if self.xonxoff and not XON_XOFF.issubset(self._config.escape):
            raise serial.SerialException("xonxoff swallows bytes: turn it off, or set escape=xonxoff at both ends")
        self._inner.apply_settings(self.get_settings() | self._line.own_settings())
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
