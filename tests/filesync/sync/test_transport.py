"""`sync_over_socket` and `sync_over_streams`, with real parties and with ones that follow a script."""

import asyncio
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import sdsc_stream as sdsc
from sdsc_stream import Config, SyncError, aio
from sdsc_stream.filesync import Party, Receiver, Sender, SyncResult, sync_over_socket, sync_over_streams
from sdsc_stream.filesync.sync.messages import MAX_MESSAGE, varint

from ...links import LOOPBACK, Cut, damaging_relay, tcp_pair
from ...support import noise

DATA = noise(300_000)
KINDS = ["plain", "tls", "serial", "duplex"]
DRIVERS = ["socket", "streams"]


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("source").write_bytes(DATA)


class Scripted(Party):
    """Each step is a message to send, None to wait for one, or a function to call."""

    def __init__(self, *steps):
        self.heard, self.is_closed = [], False
        super().__init__(self._follow(steps), SyncResult(), speaks_first=steps[0] is not None)

    def _follow(self, steps):
        for step in steps:
            if callable(step):
                step()
            elif (message := (yield step)) is not None:
                self.heard.append(message)

    def close(self):
        self.is_closed = True
        super().close()


def fail():
    raise SyncError("the disk is on fire")


class End:
    """One end of a link, for a thread of its own. After the sync it says `says`, and listens for so many bytes."""

    def __init__(self, driver, sock, kind, tls=None, is_server=False):
        self.driver, self.sock = driver, sock
        self.context = (tls.server if is_server else tls.client) if kind == "tls" else None
        self.name = "example.test" if self.context and not is_server else None
        self.config = None if kind in ("plain", "tls") else kind

    def run(self, party, says=b"", listens=0, stay=lambda: None):
        """The result or the exception, and what was heard. It keeps the link open until `stay` returns."""
        if self.driver == "streams":
            return asyncio.run(self._on_streams(party, says, listens, stay))
        sock = self.sock
        if self.context:
            sock = self.context.wrap_socket(sock, server_side=not self.name, server_hostname=self.name)
        sock = sdsc.wrap_socket(sock, self.config) if self.config else sock
        try:
            result, heard = sync_over_socket(party, sock), b""
            sock.sendall(says)
            while len(heard) < listens:
                heard += sock.recv(listens - len(heard))
            return result, heard
        except Exception as error:
            return error, b""
        finally:
            stay()
            with suppress(OSError):
                sock.close()

    async def _on_streams(self, party, says, listens, stay):
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        if self.name:
            connecting = loop.create_connection(
                lambda: protocol, sock=self.sock, ssl=self.context, server_hostname=self.name
            )
        else:
            connecting = loop.connect_accepted_socket(lambda: protocol, self.sock, ssl=self.context)
        transport, _ = await connecting
        writer = plain = asyncio.StreamWriter(transport, protocol, reader, loop)
        if self.config:
            reader, writer = aio.wrap(reader, writer, self.config)
        try:
            result = await sync_over_streams(party, reader, writer)
            writer.write(says)
            await writer.drain()
            return result, await reader.readexactly(listens)
        except Exception as error:
            return error, b""
        finally:
            await asyncio.to_thread(stay)
            writer.close()
            with suppress(OSError, asyncio.TimeoutError):
                await asyncio.wait_for(writer.wait_closed(), 1)
            plain.transport.abort()
            await asyncio.sleep(0)


@pytest.fixture(params=[(driver, kind) for driver in DRIVERS for kind in KINDS], ids="-".join)
def ends(request, tls):
    driver, kind = request.param
    return [End(driver, sock, kind, tls, is_server) for is_server, sock in enumerate(tcp_pair())]


def together(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


def test_a_sync_leaves_the_link_to_its_next_user(ends):
    Path("copy").write_bytes(DATA[:100_000] + DATA[100_700:])
    (sent, heard_by_sender), (received, heard_by_receiver) = together(
        lambda: ends[0].run(Sender("source"), says=b"\0next", listens=6),
        lambda: ends[1].run(Receiver("copy"), says=b"\0other", listens=5),
    )
    assert Path("copy").read_bytes() == DATA
    assert (heard_by_sender, heard_by_receiver) == (b"\0other", b"\0next")
    assert (sent.updated, sent.bytes_sent) == (1, received.bytes_received)


@pytest.mark.parametrize("stays", [True, False], ids=["stays", "leaves"])
def test_a_refusal_is_noticed_in_the_middle_of_sending(ends, stays, monkeypatch):
    talker, refuser = Scripted(b"hello", *[bytes(4 << 20)] * 200), Scripted(None, fail)
    has_noticed = threading.Event()
    if stays:  # and reads nothing more, so that the link fills up
        monkeypatch.setattr("sdsc_stream.filesync.sync.transport.framing._FAREWELL", 0)
    (told, _), (raised, _) = together(
        lambda: ends[0].run(talker, stay=has_noticed.set),
        lambda: ends[1].run(refuser, stay=has_noticed.wait if stays else lambda: None),
    )
    assert isinstance(told, SyncError) and str(told) == f"the peer gave up: {raised}" and "on fire" in str(raised)
    assert talker.result.bytes_sent < 100 << 20 and talker.is_closed and refuser.is_closed


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_refusal_is_noticed_though_the_link_is_already_full(driver):
    ours, theirs = socket.socketpair()

    def refuse_when_full():
        theirs.recv(1000)
        time.sleep(0.15)  # no harm if this is too short: the other test covers a link that has room
        theirs.sendall(b"\0\2no")

    with theirs:
        (told, _), _ = together(lambda: End(driver, ours, "plain").run(Scripted(bytes(8_000_000))), refuse_when_full)
    assert str(told) == "the peer gave up: no"


def test_a_message_leaves_before_the_party_goes_on_working(ends):
    has_arrived = threading.Event()
    talker = Scripted(b"question", lambda: has_arrived.wait(20) or fail(), None)
    together(lambda: ends[0].run(talker), lambda: ends[1].run(Scripted(None, has_arrived.set, b"answer")))
    assert talker.heard == [b"answer"]


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    ("wire", "complaint"),
    [
        (varint(MAX_MESSAGE + 1), "above the limit"),
        (b"\x80" * 4, "more than 4 bytes"),
        (b"\x05abc", "closed before the sync was done"),
        (b"", "closed before the sync was done"),
    ],
)
def test_a_bad_or_cut_message_is_refused_and_the_peer_is_told(driver, wire, complaint):
    ours, theirs = socket.socketpair()
    with theirs:
        theirs.sendall(wire)
        if "closed" in complaint:
            theirs.shutdown(socket.SHUT_WR)
        error, _ = End(driver, ours, "plain").run(party := Scripted(None))
        assert isinstance(error, SyncError) and complaint in str(error) and party.is_closed
        assert theirs.recv(1000) == b"\0" + varint(len(str(error))) + str(error).encode()


@contextmanager
def cut_link(start, length):
    """Two sockets. What the first sends loses one range of bytes."""
    with (
        socket.create_server((LOOPBACK, 0)) as listener,
        damaging_relay(listener.getsockname()[1], lambda seed: Cut(start, 0 if seed else length)) as port,
    ):
        yield socket.create_connection((LOOPBACK, port)), listener.accept()[0]


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("on_loss", ["raise", "skip", "zero"])
def test_a_loss_is_an_error_at_both_ends(driver, on_loss):
    with cut_link(50_000, 3000) as socks:
        near, far = (End(driver, sock, Config(on_loss=on_loss)) for sock in socks)
        outcomes = together(lambda: near.run(Sender("source")), lambda: far.run(Receiver("copy")))
    for error, _ in outcomes:
        assert isinstance(error, SyncError) and "lost" in str(error) and "retransmit" in str(error)
    assert not Path("copy").exists()


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_loss_of_a_turns_last_frame_is_no_hang(driver):
    with cut_link(0, 1 << 30) as socks:
        near, far = (
            End(driver, sock, Config(link_timeout=limit)) for sock, limit in zip(socks, (60, 0.05), strict=True)
        )
        for error, _ in together(lambda: near.run(Sender("source")), lambda: far.run(Receiver("copy"))):
            assert isinstance(error, SyncError) and "link_timeout" in str(error)


@pytest.mark.parametrize("steps", [[None], [bytes(8_000_000)]], ids=["waiting", "sending"])
def test_a_sockets_timeout_limits_each_wait_and_its_settings_stay(steps):
    ours, theirs = tcp_pair()
    with ours, theirs:
        ours.settimeout(0.05)
        with pytest.raises(TimeoutError):
            sync_over_socket(Scripted(*steps * 3), ours)
        assert ours.gettimeout() == 0.05 and not ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_the_loop_runs_while_a_party_works_and_a_cancellation_closes_it_afterwards(run):
    is_working, may_go_on = threading.Event(), threading.Event()

    async def main():
        (reader, writer), (far_reader, far_writer) = [
            aio.wrap(*await asyncio.open_connection(sock=sock), "duplex") for sock in tcp_pair()
        ]
        slow = Scripted(b"hello", is_working.set, lambda: may_go_on.wait(20), None)
        syncing = asyncio.create_task(sync_over_streams(slow, reader, writer))
        peer = asyncio.create_task(sync_over_streams(Scripted(None, b"hi", None), far_reader, far_writer))
        await asyncio.to_thread(is_working.wait)
        while not reader.stats.frames or far_writer.transport.get_write_buffer_size():  # until "hi" is acknowledged
            await asyncio.sleep(0.005)
        syncing.cancel()
        await asyncio.sleep(0.01)
        assert not slow.is_closed and not syncing.done()
        may_go_on.set()
        await asyncio.wait([syncing])
        assert syncing.cancelled() and slow.is_closed
        with pytest.raises(SyncError, match="the peer gave up"):
            await peer
        for each in (writer, far_writer):
            each.close()
        await asyncio.gather(writer.wait_closed(), far_writer.wait_closed())

    run(main())
