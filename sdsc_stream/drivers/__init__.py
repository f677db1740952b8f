"""Gives a connection the I/O and the clock that it lacks. All the timers and threads of a link are here.

- `blocking` runs a connection for a program with threads, over one of the `carriers`: a socket, pipes or a port.
- `aio` runs one on an event loop, over an asyncio transport.

Both run any connection. All that they ask of it is whether it `is_acknowledged`.
"""
