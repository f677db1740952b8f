"""Two ends of one kind, and a line between them that a test can hold up, silence or cut."""

import os
import select
import socket
import threading
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import NamedTuple

import sdsc_stream as sdsc

from . import ends

FRONT_ENDS = {
    "socket": ends.SocketEnd,
    "pyserial": ends.PortEnd,
    "streams": ends.StreamsEnd,
    "uvloop": ends.UvloopEnd,
    "wrap": ends.WrappedEnd,
    "protocol": ends.ProtocolEnd,
    "serialx": ends.SerialxEnd,
}


class Kind(NamedTuple):
    front_end: str
    connection: str
    tls: str

    @property
    def is_port(self):
        return self.front_end in ("pyserial", "serialx")

    @property
    def is_blocking(self):
        return self.front_end in ("socket", "pyserial")

    @property
    def retransmits(self):
        return self.connection == "retransmit"


KINDS = [
    kind
    for front_end in FRONT_ENDS
    for connection in ("plain", "retransmit")
    for tls in ("no_tls", "tls_below", "tls_above")
    if not ((kind := Kind(front_end, connection, tls)).is_port and tls == "tls_below")  # no port speaks TLS
]


class Rig(ExitStack):
    def __init__(self, kind, tls):
        super().__init__()
        self.kind, self._tls = kind, tls
        self.settings = {}  # for both ends
        self.first_wire = b""  # the near end's
        self.is_dead = False  # it takes wire, and delivers none
        self.allowance = float("inf")  # what it still delivers to the far end; the rest waits
        self._is_cut, self._pumps = threading.Event(), []
        self._sockets = [] if kind.is_port else [socket.socketpair() for _ in range(2)]
        self._terminals = [os.openpty() for _ in range(2)] if kind.is_port else []
        self._middle = [pair[0].detach() for pair in self._sockets] + [pair[0] for pair in self._terminals]
        for _, device in self._terminals:
            tty.setraw(device)
            self.callback(os.close, device)
        self.callback(self.cut)

    def start(self):
        for index, (source, sink) in enumerate((self._middle, self._middle[::-1])):
            os.set_blocking(source, False)
            self._pumps.append(threading.Thread(target=self._pump, args=(source, sink, index == 0)))
            self._pumps[-1].start()

    def open(self, side):
        """Side 0 is the near end, and TLS's client."""
        kind, config = self.kind, sdsc.Config(parity=1, retransmit=self.kind.retransmits, **self.settings)
        line = os.ttyname(self._terminals[side][1]) if kind.is_port else self._sockets[side][1]
        options = {"server_side": bool(side), "server_hostname": None if side else "example.test"}
        tls = {"ssl": self._tls.server if side else self._tls.client, "side": options}
        below, above = (tls if kind.tls == place else None for place in ("tls_below", "tls_above"))
        if kind.is_blocking:
            end = FRONT_ENDS[kind.front_end](line, config, below)
            self.callback(end.abort)
            return ends.BlockingTlsOnTop(end, above) if above else end
        end = FRONT_ENDS[kind.front_end](line, config, below, above)
        self.callback(end.stop)
        self.callback(end.abort)
        return end

    def open_both(self):
        self.start()
        with ThreadPoolExecutor() as pool:  # a handshake needs both at once
            return list(pool.map(self.open, (0, 1)))

    def let_go_of(self, side):
        """Another process has this side."""
        if self._sockets:
            self._sockets[side][1].close()

    def cut(self):
        """Unplug the line."""
        self._is_cut.set()
        for pump in self._pumps:
            pump.join()
        while self._middle:
            os.close(self._middle.pop())

    def _pump(self, source, sink, is_forward):
        backlog = b""
        with suppress(OSError):
            while not self._is_cut.is_set():
                size = min(len(backlog), self.allowance) if is_forward else len(backlog)
                readable, writable, _ = select.select([] if backlog else [source], [sink] if size else [], [], 0.01)
                if readable:
                    if not (wire := os.read(source, 1 << 16)):
                        break
                    self.first_wire = self.first_wire or wire * is_forward
                    backlog = b"" if self.is_dead else wire
                if writable:
                    count = os.write(sink, backlog[:size])
                    backlog, self.allowance = backlog[count:], self.allowance - count * is_forward
        if self._sockets and not (self._is_cut.is_set() or self.is_dead):
            with socket.socket(fileno=os.dup(sink)) as duplicate, suppress(OSError):
                duplicate.shutdown(socket.SHUT_WR)
