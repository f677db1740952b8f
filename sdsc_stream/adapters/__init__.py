"""Joins the framing core to files, sockets and asyncio, and gives it the I/O and the clock that it lacks.

- Files: start at `files`, which opens a `file_reader` or a `file_writer`.
- Sockets: start at `sockets`. It writes through `sender` and reads through `live`, as serial ports and relays do.
- asyncio: `async_link` faces the transport below, `async_transport` the protocol above, and `async_streams` adds the
  reader and the writer.
- With `retransmit`: `duplex` drives the link with threads, and `async_duplex` on an event loop.
"""
