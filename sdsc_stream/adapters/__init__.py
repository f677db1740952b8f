"""Joins the framing core to files, sockets and asyncio, and gives it the I/O and the clock that it lacks."""
