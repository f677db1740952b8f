"""What a program holds: `files`, `sockets`, and the streams and transports of `aio`.

Each puts a familiar interface on a driver. None asks whether the link retransmits.
"""
