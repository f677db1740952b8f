"""One end of a live link, with no I/O and no clock.

`interface` says what a connection does. `plain` sends each frame once, and reports what is lost. `arq` also asks
again for it. A driver from `drivers` runs either, so nothing above this folder needs to know which it has.
"""

from ..config import Config
from .arq.connection import ArqConnection
from .interface import Connection
from .plain import PlainConnection


def connection_class(config: Config) -> type[ArqConnection | PlainConnection]:
    return ArqConnection if config.retransmit else PlainConnection


def new_connection(config: Config, now: float) -> Connection:
    return connection_class(config)(config, now)
