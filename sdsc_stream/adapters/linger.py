"""When a TCP socket must wait before it closes, and how long any link may.

Data that reaches a closed socket is answered with a reset, which also drops all that the socket had not yet
sent. A plain program avoids that by knowing when its peer speaks. But a peer's codec speaks unasked: with
parity after a pause, and with an end frame for a half-close.
"""

import socket
import sys
from typing import Any

from .live import PARITY_DELAY, LiveReceiver

LINGER = 2 * PARITY_DELAY  # the longest wait
LINGER_POLL = 0.02  # seconds between looks, while waiting
LINGER_LIMIT = 1 << 20  # a peer that sends more than this is not just finishing
CLOSE_PATIENCE = 5.0  # seconds that a stalled port gets for the frames that close a stream

_SIOCOUTQNSD = 0x894B  # Linux's ioctl for the number of bytes that a socket has not sent yet


def _has_unsent(sock: Any) -> bool:
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        return any(fcntl.ioctl(sock.fileno(), _SIOCOUTQNSD, bytes(4)))
    except (OSError, ValueError):
        return False


def should_linger(sock: Any, receiver: LiveReceiver, buffered: int = 0) -> bool:
    """Whether the peer's parity is due, or its end frame may come while our own data is still unsent.

    `buffered` counts bytes that have not even reached the socket.
    """
    if getattr(sock, "family", None) not in (socket.AF_INET, socket.AF_INET6) or receiver.finished:
        return False
    return receiver.decoder.expects_parity or (not receiver.complete and (buffered > 0 or _has_unsent(sock)))
