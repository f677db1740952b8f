"""Thin layers that join the framing core to files, sockets, asyncio, processes and tunnels."""
