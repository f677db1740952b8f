"""Every front end behind the same few blocking calls, so that one scenario can run on all of them.

offer(data)      take some data without waiting, and say how much
send(data)       take it all, and wait while the link is full
receive(timeout) some data, b"" at the end, or TimeoutError
half_close(), close(), abort()
"""

import asyncio
import ssl
import threading
from contextlib import suppress

import sdsc_stream.plugins.pyserial
import serial
import uvloop
from sdsc_stream.plugins.serialx import open_serial_connection

import sdsc_stream as sdsc
from sdsc_stream import aio

PATIENCE = 30  # seconds, for what must not hang


class SocketEnd:
    has_end_of_file = True

    def __init__(self, sock, config, tls_below):
        self.sock = sdsc.wrap_socket(
            tls_below["ssl"].wrap_socket(sock, **tls_below["side"]) if tls_below else sock, config
        )
        self.close, self.abort = self._with_timeout(self.sock.close), self.sock.abort
        self.send = self._with_timeout(self.sock.sendall)
        self.half_close = self._with_timeout(lambda: self.sock.shutdown(1))

    def _with_timeout(self, call):
        def timed(*arguments):
            self.sock.settimeout(None)
            call(*arguments)

        return timed

    def offer(self, data):
        self.sock.setblocking(False)
        with suppress(BlockingIOError):
            return self.sock.send(data)
        return 0

    def receive(self, timeout=PATIENCE):
        self.sock.settimeout(timeout)
        return self.sock.recv(1 << 16)


class PortEnd:
    has_end_of_file = False

    def __init__(self, name, config, _):
        query = config.to_yaml().replace(": ", "=").replace("\n", "&")
        self.port = serial.serial_for_url(f"sdsc://{name}?{query}")
        self.close = self.port.close

    def offer(self, data):
        return self._write(data, 0)

    def send(self, data):
        assert self._write(data, None) == len(data)

    def _write(self, data, timeout):
        if self.port.write_timeout != timeout:
            self.port.write_timeout = timeout
        return self.port.write(data)

    def receive(self, timeout=PATIENCE):
        if self.port.timeout != timeout:
            self.port.timeout = timeout
        if not (data := self.port.read(self.port.in_waiting or 1)):
            raise TimeoutError
        return data

    def abort(self):
        self.port.__exit__(KeyError)


class BlockingTlsOnTop:
    """`SSLContext.wrap_bio` on a socket or a port, as the manual advises."""

    def __init__(self, end, tls):
        self._end, self._in, self._out, self._unsent = end, ssl.MemoryBIO(), ssl.MemoryBIO(), b""
        self._tls = tls["ssl"].wrap_bio(self._in, self._out, **tls["side"])
        self.has_end_of_file, self.abort = end.has_end_of_file, end.abort
        self._run(self._tls.do_handshake, PATIENCE)
        self.send(b"")

    def _run(self, call, timeout):
        while True:
            with suppress(ssl.SSLWantReadError):
                return call()
            self.offer(b"")
            if not (data := self._end.receive(timeout)):
                return b""
            self._in.write(data)

    def offer(self, data):
        data = b"" if self._unsent else data
        self._unsent += self._encrypted(data)
        self._unsent = self._unsent[self._end.offer(self._unsent) :] if self._unsent else b""
        return len(data)

    def send(self, data):
        records, self._unsent = self._unsent + self._encrypted(data), b""
        self._end.send(records)

    def _encrypted(self, data):
        if data:
            self._tls.write(data)
        return self._out.read()

    def receive(self, timeout=PATIENCE):
        return self._run(lambda: self._tls.read(1 << 16), timeout)

    def close(self):
        self.send(b"")
        self._end.close()


class StreamsEnd:
    """Its event loop has a thread of its own. Whatever ends a call here cancels it there, as `asyncio.run` does."""

    has_end_of_file = True
    new_loop = staticmethod(asyncio.new_event_loop)

    def __init__(self, line, config, tls_below, tls_above):
        self.complaints = []
        self._loop = self.new_loop()
        self._loop.set_exception_handler(lambda _, context: self.complaints.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self.connect(line, config, tls_below, tls_above))

    def _call(self, coroutine):
        started = []

        async def run():
            started.append(asyncio.current_task())
            return await coroutine

        future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        finally:
            if not future.done():
                asyncio.run_coroutine_threadsafe(_cancel(started), self._loop).result()

    def _do(self, function):
        async def call():
            return function()

        return self._call(call())

    async def connect(self, line, config, tls_below, tls_above):
        self.reader, self.writer = await self.open(line, config, tls_below)
        self.transport = self.writer.transport
        if tls_above:
            await self.writer.start_tls(tls_above["ssl"], **tls_above["side"])

    async def open(self, sock, config, tls):
        if not (tls and tls["side"]["server_side"]):
            return await aio.open_connection(sock=sock, config=config, **_tls_options(tls))
        reader = aio.StreamReader(None, config)
        await _connect(reader.protocol.link.driver, sock, tls)
        return reader, aio.StreamWriter(None, config, reader)

    def offer(self, data):
        return self._do(lambda: 0 if self.writer.is_paused else self.writer.write(data) or len(data))

    def send(self, data):
        self._do(lambda: self.writer.write(data))
        self._call(self.writer.drain())
        self._call(asyncio.sleep(0))  # a protocol's writes go out before the loop next waits

    def receive(self, timeout=PATIENCE):
        async def receive():
            with suppress(asyncio.TimeoutError):
                return await asyncio.wait_for(self.reader.read(1 << 16), timeout)
            raise TimeoutError

        return self._call(receive())

    def limit_writes(self, size):
        self._do(lambda: self.writer.transport.set_write_buffer_limits(size))

    def half_close(self):
        self._do(self.writer.write_eof)

    def close(self):
        self._do(self.writer.close)
        self._call(self.writer.wait_closed())

    def abort(self):
        self._do(self.transport.abort)

    def stop(self):
        self._call(self.wind_down())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self.complaints

    async def wind_down(self):
        with suppress(OSError, sdsc.Error):
            await self.writer.wait_closed()
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            assert not (await asyncio.wait(others, timeout=PATIENCE))[1]
        await self._loop.shutdown_default_executor()


async def _cancel(tasks):
    for task in tasks:
        task.cancel()
        await asyncio.wait([task])


def _tls_options(tls):
    return {"ssl": tls["ssl"], "server_hostname": tls["side"]["server_hostname"]} if tls else {}


async def _connect(protocol, sock, tls):
    loop = asyncio.get_running_loop()
    if tls and tls["side"]["server_side"]:
        return await loop.connect_accepted_socket(lambda: protocol, sock, ssl=tls["ssl"])
    return await loop.create_connection(lambda: protocol, sock=sock, **_tls_options(tls))


class UvloopEnd(StreamsEnd):
    new_loop = staticmethod(uvloop.new_event_loop)


class WrappedEnd(StreamsEnd):
    async def open(self, sock, config, tls):
        reader = asyncio.StreamReader()
        transport, protocol = await _connect(asyncio.StreamReaderProtocol(reader), sock, tls)
        return aio.wrap(reader, asyncio.StreamWriter(transport, protocol, reader, self._loop), config)


class SerialxEnd(StreamsEnd):
    async def open(self, name, config, _):
        return await open_serial_connection(name, config=config)


class Streams(asyncio.Protocol):
    """A program's own protocol, with as much of a reader and a writer as `StreamsEnd` uses."""

    is_paused = False

    def __init__(self, stays_open):
        self._arrivals, self._stays_open = asyncio.Queue(), stays_open
        self._lost, self._resumed = asyncio.get_running_loop().create_future(), asyncio.Event()

    def connection_made(self, transport):
        self.transport = transport
        self.write, self.write_eof = transport.write, transport.write_eof

    def close(self):
        if not self.transport.is_closing():
            self.transport.resume_reading()  # Python 3.10's TLS would not hear the peer's answer
        self.transport.close()

    def data_received(self, data):
        self._arrivals.put_nowait(bytes(data))
        if len(data) > 1000:  # a greeting may come before `start_tls` has returned the transport to pause
            self.transport.pause_reading()

    def eof_received(self):
        self._arrivals.put_nowait(b"")
        return self._stays_open

    def connection_lost(self, error):
        self._arrivals.put_nowait(error or b"")
        self._lost.set_result(error)
        self.resume_writing()

    def pause_writing(self):
        self.is_paused = True
        self._resumed.clear()

    def resume_writing(self):
        self.is_paused = False
        self._resumed.set()

    async def read(self, _):
        if self._arrivals.empty() and not self._lost.done():
            self.transport.resume_reading()
        if isinstance(arrival := await self._arrivals.get(), Exception):
            raise arrival
        return arrival

    async def drain(self):
        if self.is_paused:
            await self._resumed.wait()

    async def wait_closed(self):
        if error := await self._lost:
            raise error


class ProtocolEnd(StreamsEnd):
    async def connect(self, sock, config, tls_below, tls_above):
        self.reader = self.writer = protocol = Streams(stays_open=not tls_above)
        await _connect(aio.wrap_protocol(protocol, config), sock, tls_below)
        self.transport = protocol.transport
        if tls_above:
            protocol.connection_made(
                await aio.start_tls(self.transport, protocol, tls_above["ssl"], **tls_above["side"])
            )
