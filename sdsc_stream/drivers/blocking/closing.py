"""How a stream without acknowledgements leaves its line. Nobody will say that it has arrived, so limits stand in."""

from contextlib import suppress

from ...connection.interface import Connection
from .. import clock
from ..carriers.carrier import Carrier, Port
from ..linger import CLOSE_PATIENCE, LINGER, LINGER_POLL, should_linger
from .listener import Listener
from .sender import Sender

STALL_LIMIT = 2.0  # a port that has not moved for this long has stalled
_LOOK = 0.002  # between looks at a port's queue
_LINGER_LIMIT = 1 << 20  # bytes; a peer that sends more than this is not just finishing


def linger(carrier: Carrier, connection: Connection, listener: Listener) -> None:
    """Take in what has reached a socket, and what `should_linger` expects. Unread, it would reset the connection."""
    deadline, room = clock.now() + LINGER, _LINGER_LIMIT
    while carrier.sock and clock.now() < deadline and room > 0 and not connection.has_input_ended:
        is_more_due = should_linger(carrier.sock, connection)
        heard = listener.hear(clock.now() + (LINGER_POLL if is_more_due else 0))
        if not (heard or is_more_due):
            return
        room -= heard


def finish_on_port(port: Port, sender: Sender, write_timeout: float | None) -> None:
    """Send the closing frames. They get CLOSE_PATIENCE, or a shorter `write_timeout`, unless the line stalls.

    The system's own close waits for the driver's queue, often for 30 s. If that holds the user's data, the plain
    port would wait too. If it holds nothing but closing frames that do not leave in time, they are dropped.
    The time that `line_rate` takes does not count.
    """

    def now() -> float:
        return clock.now() - sender.time_paced

    deadline = now() + min(write_timeout or CLOSE_PATIENCE, CLOSE_PATIENCE)
    had_queued_data = port.queued > 0
    progress, moved_at = (sender.sent, port.queued), now()
    with suppress(*port.errors):
        while now() < min(deadline, moved_at + STALL_LIMIT):
            port.limit_writes(deadline - now())
            if sender.finish(LINGER_POLL):
                if had_queued_data or not port.queued:
                    return
                clock.sleep(_LOOK)
            if progress != (latest := (sender.sent, port.queued)):
                progress, moved_at = latest, now()
    port.interrupt()
    if port.queued and not had_queued_data:
        port.drop_queued()
