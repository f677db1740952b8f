"""Runs a sender or a receiver over a byte stream.

`framing` and `session` hold all the rules, as coroutines over a `Link`. `aio` gives them a link on an event loop.
`blocking` gives them links whose calls never suspend, so there the same coroutines run with no loop at all.
"""
