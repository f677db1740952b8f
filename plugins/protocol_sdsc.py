"""pyserial's handler for sdsc://PORT_OR_URL[?config=NAME_OR_FILE][&KEY=VALUE].

Keys of the configuration are taken out of the query, and the rest stays with the inner URL.
An empty read is a timeout, as always in pyserial, so the end of the peer's stream is not reported.
"""

import math
import selectors
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import serial

from sdsc_stream import Config, ConfigError, DataLossError, Encoder, Stats
from sdsc_stream.adapters.descriptors import is_ready
from sdsc_stream.adapters.live import READ_SIZE, BlockingReceiver
from sdsc_stream.adapters.sender import Sender
from sdsc_stream.config import KEYS

# The inner port keeps this one timeout, because changing it makes some kinds of port renegotiate.
_POLL = 0.02
_PIECE = 1024  # taken at a time, so that a write that times out leaves little behind


class SerialDataLossError(DataLossError, serial.SerialException):
    """Also a SerialException, which is what code such as `serial.threaded` looks for."""

    def __init__(self, loss: DataLossError) -> None:
        serial.SerialException.__init__(self, str(loss))
        self.offset, self.length, self.partial = loss.offset, loss.length, b""
        self.sender = loss.sender


def _parse(url: str) -> tuple[str, Config]:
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


def _inner_line(name: str) -> property:
    return property(lambda self: getattr(self._port_inside(), name))


class Serial(serial.SerialBase):
    """A port that encodes what is written, and repairs what is read."""

    cts, dsr, ri, cd, out_waiting = map(_inner_line, ["cts", "dsr", "ri", "cd", "out_waiting"])

    def open(self) -> None:
        if self.is_open or self.port is None:
            raise serial.SerialException("the port is already open" if self.is_open else "no port is configured")
        try:
            url, config = _parse(self.port)
        except ConfigError as error:
            raise serial.SerialException(f"{self.port}: {error}") from error
        self._inner: Any = serial.serial_for_url(url, do_not_open=True, exclusive=self.exclusive)
        self._descriptor: int | None = None
        self._reconfigure_port()
        self._inner.rts, self._inner.dtr = self.rts, self.dtr
        self._inner.open()
        with suppress(OSError, AttributeError):
            self._descriptor = self._inner.fileno()
            self._reconfigure_port()
        self._write_deadline = math.inf
        encoder = Encoder(config, live=True)
        self._sender = Sender(encoder, self._send, timed=True)
        self._payload_size = config.payload_size
        self._receiver = BlockingReceiver(config)
        self._receiver.decoder.ignore_echo(encoder)
        self._buffer = bytearray()
        self._loss: Exception | None = None  # comes after the buffer
        self._cancelled = False
        self.is_open = True

    def close(self) -> None:
        """Send the end frame, waiting at most `write_timeout`, and close."""
        if self.is_open:
            self._write_deadline = _deadline(self.write_timeout)
            with suppress(OSError):
                self._sender.finish(self.write_timeout)
            self._release()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind and self.is_open:
            self._release()
        self.close()

    @property
    def stats(self) -> Stats:
        return self._receiver.decoder.stats

    @property
    def in_waiting(self) -> int:
        """Decoded bytes that are ready. A loss that `read` is about to raise counts as one."""
        while len(self._buffer) < READ_SIZE and self._fill(0):
            pass
        return len(self._buffer) or bool(self._loss)

    def read(self, size: int = 1) -> bytes:
        """As any port's `read`. Bytes before a gap come short, and then the gap raises DataLossError once."""
        self._port_inside()
        deadline = final_deadline = _deadline(self.timeout)
        while len(self._buffer) < size and self.is_open and not (self._loss or self._cancelled):
            if self._buffer and self.inter_byte_timeout is not None and deadline == final_deadline:
                deadline = min(final_deadline, time.monotonic() + self.inter_byte_timeout)
            if self._fill(min(max(deadline - time.monotonic(), 0), _POLL)):
                deadline = final_deadline
            elif time.monotonic() >= deadline:
                break
        self._cancelled = False
        if self._loss and not self._buffer:
            loss, self._loss = self._loss, None
            raise loss
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data

    def write(self, data: Any) -> int:
        self._port_inside()
        view = memoryview(bytearray(data))  # pyserial takes any iterable of bytes
        taken, self._write_deadline = 0, _deadline(self.write_timeout)
        piece = max(_PIECE // self._payload_size, 1) * self._payload_size
        try:
            while taken < len(view):
                taken += self._sender.offer(view[taken:], piece)
            self._sender.flush()
        except TimeoutError:
            if self.write_timeout and self._write_deadline > -math.inf:
                raise serial.SerialTimeoutException("Write timeout") from None
        return taken

    def flush(self) -> None:
        if self.is_open:
            self._write_deadline = math.inf
            self._sender.flush()
            self._inner.flush()

    def cancel_write(self) -> None:
        self._write_deadline = -math.inf

    def cancel_read(self) -> None:
        self._cancelled = True

    def reset_input_buffer(self) -> None:
        """Drop decoded bytes, never coded ones, which would look like damage."""
        while self.in_waiting:
            self._buffer.clear()
            self._loss = None

    def reset_output_buffer(self) -> None:
        """Does nothing: frames that were dropped here would be a loss at the other end."""

    def _port_inside(self) -> Any:
        if not self.is_open:
            raise serial.PortNotOpenError
        return self._inner

    def _release(self) -> None:
        self.is_open = False
        self._sender.stop()
        self._inner.close()

    def _fill(self, timeout: float) -> bool:
        """Decode more into the buffer, and say whether there was any."""
        data = None
        try:
            data = None if self._loss else self._receiver.receive(self._fetch, READ_SIZE, timeout)
        except DataLossError as error:
            self._loss = SerialDataLossError(error)
        except OSError as error:
            if not self._buffer:
                raise
            self._loss = error  # the data that came before the failure is read first
        self._buffer += data or b""
        return bool(data)

    def _fetch(self, wait: float | None) -> bytes | None:
        port = self._port_inside()
        wire = bytearray(port.read(1) if wait != 0 else b"")
        while len(wire) < READ_SIZE and (waiting := port.in_waiting):
            try:
                wire += port.read(waiting)
            except serial.SerialException:
                if not wire:
                    raise
                break  # deliver what came before the failure, which the next read meets again
        return bytes(wire) or None

    def _send(self, wire: memoryview) -> int:
        """pyserial's write does not say how far it got before a timeout. So wait here, where there is a descriptor."""
        while self._descriptor is not None:
            left = self._write_deadline - time.monotonic()
            if is_ready(self._descriptor, min(max(left, 0), _POLL), selectors.EVENT_WRITE):
                break
            if left <= _POLL or not self.is_open:
                raise TimeoutError
        return int(self._inner.write(bytes(wire)))

    def _reconfigure_port(self) -> None:
        if self.xonxoff or self.bytesize != serial.EIGHTBITS:
            raise serial.SerialException("sdsc needs all 256 byte values: use 8 data bits, and no xonxoff")
        own = {"timeout": _POLL, "inter_byte_timeout": None} | (
            {} if self._descriptor is None else {"write_timeout": 0}
        )
        self._inner.apply_settings(self.get_settings() | own)

    def _update_rts_state(self) -> None:
        self._inner.rts = self.rts

    def _update_dtr_state(self) -> None:
        self._inner.dtr = self.dtr

    def _update_break_state(self) -> None:
        self._inner.break_condition = self.break_condition
