"""Runs a connection on an event loop. Start at `driver`.

The line is any asyncio transport. `pair` makes one of a reader and a writer, `serial_port` opens a port, and
`reopening` keeps a port open though its device comes and goes. `closing` has the rules for leaving each kind.
"""
