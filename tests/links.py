"""Damaging links for the tests: a relay on loopback, and a pair of pseudo-terminals."""

import os
import select
import socket
import threading
import time
import tty
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

from sdsc_stream.lab.channel import WorstCaseChannel

LOOPBACK = "127.0.0.1"


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def _pump(source, sink, channel):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(channel.feed(data))
        sink.sendall(channel.finish())
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


@contextmanager
def damaging_relay(port, make_channel=WorstCaseChannel):
    """Listen on loopback, and pass each connection on to a port, with a new channel in each direction."""
    listener, seeds, sockets, threads = socket.create_server((LOOPBACK, 0), backlog=512), count(), [], []

    def accept():
        with suppress(OSError):
            while True:
                sockets.append(near := listener.accept()[0])
                sockets.append(far := socket.create_connection((LOOPBACK, port)))
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threads.append(threading.Thread(target=_pump, args=(*ends, make_channel(next(seeds)))))
                    threads[-1].start()

    acceptor = threading.Thread(target=accept)
    acceptor.start()
    try:
        yield listener.getsockname()[1]
    finally:
        listener.shutdown(socket.SHUT_RDWR)
        acceptor.join()
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        for thread in threads:
            thread.join()
        for each in (listener, *sockets):
            each.close()


def tcp_pair():
    with socket.create_server((LOOPBACK, 0)) as listener:
        return socket.create_connection(listener.getsockname()), listener.accept()[0]


@contextmanager
def null_modem(make_channel=WorstCaseChannel):
    """The names of two pseudo-terminals, joined by a channel in each direction."""
    done = threading.Event()

    def pump(source, sink, channel):
        backlog = b""
        while not done.is_set():
            readable, writable, _ = select.select([] if backlog else [source], [sink] if backlog else [], [], 0.05)
            if readable:
                backlog = channel.feed(os.read(source, 4096))
            if writable:
                backlog = backlog[os.write(sink, backlog) :]

    with ExitStack() as stack:
        (left, left_port), (right, right_port) = os.openpty(), os.openpty()
        for descriptor in (left, left_port, right, right_port):
            tty.setraw(descriptor)
            stack.callback(os.close, descriptor)
        for seed, ends in enumerate([(left, right), (right, left)]):
            os.set_blocking(ends[0], False)
            thread = threading.Thread(target=pump, args=(*ends, make_channel(seed)))
            thread.start()
            stack.callback(thread.join)
        stack.callback(done.set)
        yield os.ttyname(left_port), os.ttyname(right_port)


class Cut:
    """A channel that deletes one range of bytes."""

    def __init__(self, start, length):
        self.start, self.length, self.seen = start, length, 0

    def feed(self, data):
        first, self.seen = self.seen, self.seen + len(data)
        return data[: max(self.start - first, 0)] + data[max(self.start + self.length - first, 0) :]

    def finish(self):
        return b""
