"""How the protocol is written: each end is a generator, which reads from top to bottom like a blocking program.

    yield message           sends a message, which is never empty
    message = yield None    waits for the peer's next one

The ends take turns, so neither can fill the link while the other is writing too. Work that stands between sending and
waiting is done while the peer works on its answer.
"""

from collections.abc import Generator
from typing import Any, TypeVar

_Result = TypeVar("_Result")
Conversation = Generator[bytes | None, Any, _Result]
