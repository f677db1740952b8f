"""The C library's link, built for this machine, as a party of the simulated world. See ../retransmission/world.py."""

import ctypes
import enum
from ctypes import CFUNCTYPE, POINTER, byref, c_bool, c_char_p, c_int, c_size_t, c_uint16, c_uint32, c_void_p

from .tools import INCLUDE, MODES, SOURCES, call

State = enum.IntEnum(
    "State", "IDLE WAITING SENDING CLOSED REFUSED ABORTED RESTARTED DEAD STALLED TOO_LARGE UNUSABLE", start=0
)
Sender, Reader = CFUNCTYPE(None, c_void_p, c_void_p, c_size_t), CFUNCTYPE(c_size_t, c_void_p, c_void_p, c_size_t)
GUARD = b"\xa5" * 64  # behind the link's buffer

_HELPERS = """
#include "sdsc.h"
size_t link_size(void) { return sizeof(sdsc_link); }
size_t buffer_size(size_t block, size_t receive, size_t send) { return SDSC_LINK_BUFFER(block, receive, send); }
void feed(sdsc_link *link, const char *bytes, size_t size) { sdsc_feed(&link->decoder, bytes, size); }
void idle(sdsc_link *link) { sdsc_idle(&link->decoder); }
void skip_to(sdsc_link *link, uint32_t position) { link->acknowledged = link->delivered = position; }
"""


class Settings(ctypes.Structure):
    _fields_ = [
        ("mode", c_int),
        *((name, c_uint16) for name in ("block_size", "parity_and_group", "receive_window", "send_window", "retry_ms")),
        ("timeout_ms", c_uint32),
        ("buffer", c_void_p),
        ("buffer_size", c_size_t),
        ("send", Sender),
        ("read", Reader),
        ("context", c_void_p),
    ]


def build(folder):
    """Under UBSan. ASan cannot be loaded into a running Python, so link_fuzz.c has that part."""
    flags = ["-std=c99", "-O1", "-g", "-shared", "-fPIC", "-fsanitize=undefined", "-fno-sanitize-recover=all"]
    call("cc", *flags, INCLUDE, *SOURCES, "-xc", "-", "-o", folder / "link.so", input=_HELPERS.encode())
    return folder / "link.so"


def load(path):
    library = ctypes.CDLL(str(path))
    for name, result, *arguments in [
        ("link_size", c_size_t),
        ("buffer_size", c_size_t, c_size_t, c_size_t, c_size_t),
        ("feed", None, c_void_p, c_char_p, c_size_t),
        ("skip_to", None, c_void_p, c_uint32),
        ("sdsc_link_init", c_bool, c_void_p, POINTER(Settings), c_uint32),
        ("sdsc_link_run", State, c_void_p, c_uint32),
        ("sdsc_link_write", c_size_t, c_void_p, c_char_p, c_size_t),
        ("sdsc_link_unacknowledged", c_size_t, c_void_p),
    ]:
        getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    return library


class Device:
    """A program like `Party`: it writes its messages, each at its time, ends its stream, reads the peer's, and closes.

    Its UART blocks, so it does nothing while a frame goes out. `appetite` says how many bytes it takes of an offer.
    It does nothing for `turnaround` seconds after it has heard a packet.
    With `next_messages`, it reopens the link whenever a session is over, and `sessions` keeps those that have been.
    """

    def __init__(self, library, config, line, messages=(), windows=(1024, 1024), *, retry=0.1, seed=1, **habits):
        self.library, self.line, self.end, self.seed = library, line, self, seed
        self.start, self.closes, self.clock_offset, self.next_messages = 0.0, True, 0, None
        self.appetite, self.turnaround = lambda now, size: size, 0
        assert habits.keys() <= vars(self).keys()
        vars(self).update(habits)
        size = library.buffer_size(config.block_size, *windows)
        self._buffer = ctypes.create_string_buffer(b"\xff" * size + GUARD)
        self.link = ctypes.create_string_buffer(b"\xff" * library.link_size())
        times = max(round(1000 * retry), 1), round(1000 * config.link_timeout)
        self.settings = Settings(MODES[config.mode], config.block_size, 0, *windows, *times)
        self.settings.buffer, self.settings.buffer_size = ctypes.addressof(self._buffer), size
        self.settings.send, self.settings.read = Sender(self._on_frame), Reader(self._on_data)
        self.sessions, self.frames, self._wire, self._tick = [], [], b"", max(retry / 4, 0.002)
        self._now = self._active_at = self.busy_until = 0.0
        self._idle_at, self._queued = None, b""
        self.boot(messages)

    def boot(self, messages=()):
        """As after a reset."""
        assert self.library.sdsc_link_init(self.link, byref(self.settings), self.seed)
        self._begin(messages)

    def _begin(self, messages):
        self.messages, self.data = list(messages), b"".join(message for _, message in messages)
        self.got, self.ends, self.state, self.done_at = bytearray(), 0, State.SENDING, None

    @property
    def error(self):
        return self.state if self.state > State.CLOSED else None

    def call(self, name):
        return getattr(self.library, f"sdsc_link_{name}")(self.link)

    def _on_frame(self, _, frame, size):
        self._wire += ctypes.string_at(frame, size)
        self.frames.append((self._now, ctypes.string_at(frame, size)))

    def _on_data(self, _, data, size):
        taken = min(self.appetite(self._now, size), size)
        self.got += ctypes.string_at(data, taken)
        self.ends += not size
        return taken

    def feed(self, packet, now):
        self._queued += packet
        self.busy_until = max(self.busy_until, now + self.turnaround)
        self._idle_at = now + 0.005 + 2 * self.line.packet / self.line.speed

    def step(self, now):
        self._now = now
        if now < self.busy_until:
            return b""
        queued, self._queued = self._queued, b""
        self.library.feed(self.link, queued, len(queued))
        if self._idle_at is not None and now >= self._idle_at:
            self.library.idle(self.link)
            self._idle_at = None
        self._write(now)
        if self.closes and not self.messages:
            self.call("close" if self.ends else "finish")
        self.state = self.library.sdsc_link_run(self.link, (round(1000 * now) + self.clock_offset) % 2**32)
        if self.state >= State.CLOSED and self.done_at is None:
            self.done_at = now
            if self.next_messages:
                self.sessions.append((self.state, bytes(self.got), self.ends, self.data))
                self.call("reopen")
                self._begin(self.next_messages())
        wire, self._wire = self._wire, b""
        self.busy_until = max(self.busy_until, now + len(wire) / self.line.speed)
        if queued or wire:
            self._active_at = now
        assert (
            ctypes.string_at(self.settings.buffer + self.settings.buffer_size, len(GUARD)) == GUARD and self.ends <= 1
        )
        assert not self.frames or len(self.frames[-1][1]) <= self.settings.block_size
        return wire

    def _write(self, now):
        while self.messages and self.messages[0][0] <= now:
            at, message = self.messages.pop(0)
            if (taken := self.library.sdsc_link_write(self.link, message, len(message))) < len(message):
                self.messages.insert(0, (at, message[taken:]))
                break

    def wakes_at(self, now):
        if now < self.busy_until:
            return self.busy_until
        times = [self._idle_at, *(at for at, _ in self.messages[:1] if at > now)]
        tick = max(self._tick, (now - self._active_at) / 16)  # long silences would take long to simulate
        times += [{State.WAITING: now + tick, State.SENDING: now}.get(self.state)]
        is_blocked = self.messages and self.messages[0][0] <= now
        if self.state == State.IDLE and (is_blocked or (self.closes and self.ends and not self.messages)):
            times.append(now)  # the last run has made room, or has delivered the end
        return min((at for at in times if at is not None), default=None)
