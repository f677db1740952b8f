"""Why something failed, as text that goes to the peer. What comes from the peer must not steer a terminal."""

from ...errors import SyncError, printable

MAX_REASON = 1000  # bytes


def reason_of(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def fatal_reason(error: BaseException) -> str:
    if isinstance(error, OSError):
        return f"{error.filename}: {reason_of(error)}" if error.filename else reason_of(error)
    if isinstance(error, SyncError):
        return str(error)
    return "it was interrupted" if isinstance(error, KeyboardInterrupt | SystemExit) else type(error).__name__


def encode_reason(reason: str) -> bytes:
    return printable(reason).encode()[:MAX_REASON]


def decode_reason(reason: bytes) -> str:
    return printable(reason[:MAX_REASON].decode(errors="backslashreplace"))
