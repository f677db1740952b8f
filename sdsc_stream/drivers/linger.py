"""When a TCP socket must wait before it closes, and how long any link may.

Data that reaches a closed socket is answered with a reset, which also drops all that the socket had not yet
sent. A plain program avoids that by knowing when its peer speaks. But a peer's codec speaks unasked: with
parity after a pause, and with an end frame for a half-close.
"""

import socket
import sys
from typing import Any

from ..config import Config
from ..connection.interface import Connection
from ..connection.plain import PARITY_DELAY

LINGER = 2 * PARITY_DELAY  # the longest wait
LINGER_POLL = 0.02  # seconds between looks, while waiting
CLOSE_PATIENCE = 5.0  # seconds that a stalled line gets for the frames that close a stream
# The last control frames of a link that has failed or is aborted may have to wait for the rate, or for their turn.
LAST_FRAMES_PATIENCE = 3.0

_SIOCOUTQNSD = 0x894B  # Linux's ioctl for the number of bytes that a socket has not sent yet


def is_slow_line(config: Config) -> bool:
    """Whether the settings are a radio's, on which even a control frame takes its time."""
    return bool(config.line_rate) or config.half_duplex


def _has_unsent(sock: Any) -> bool:
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        return any(fcntl.ioctl(sock.fileno(), _SIOCOUTQNSD, bytes(4)))
    except (OSError, ValueError):
        return False


def should_linger(sock: Any, connection: Connection, buffered: int = 0) -> bool:
    """`buffered` counts bytes that have not even reached the socket."""
    is_tcp = getattr(sock, "family", None) in (socket.AF_INET, socket.AF_INET6)
    return is_tcp and connection.expects_more(has_unsent_wire=buffered > 0 or _has_unsent(sock))
