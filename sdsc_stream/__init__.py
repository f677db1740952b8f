"""A streaming codec for links that lose, add and corrupt bytes or bits.

Every frame survives an insertion or a deletion, plus a substitution. Parity frames repair or rebuild
those with worse damage. Past that, the decoder finds its place again and says exactly what is gone.
"""

from .adapters.files.opening import open
from .adapters.sockets import wrap_socket
from .config import Config
from .errors import (
    ConfigError,
    DataLossError,
    Error,
    FormatError,
    LinkError,
    NotAStreamError,
    SyncError,
    TruncatedError,
    UncorrectableError,
)
from .framing.decoder import Decoder
from .framing.encoder import Encoder
from .framing.events import Cause, Data, End, Gap, Stats
from .framing.oneshot import decode, encode
from .kernels import backend
from .version import VERSION

__version__ = VERSION
__all__ = [
    "Cause",
    "Config",
    "ConfigError",
    "Data",
    "DataLossError",
    "Decoder",
    "Encoder",
    "End",
    "Error",
    "FormatError",
    "Gap",
    "LinkError",
    "NotAStreamError",
    "Stats",
    "SyncError",
    "TruncatedError",
    "UncorrectableError",
    "backend",
    "decode",
    "encode",
    "open",
    "wrap_socket",
]
