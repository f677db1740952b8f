"""asyncio's own TLS, on top of the codec.

asyncio has no public way to put TLS on a transport that is not its own. So all that leans on its insides is here.
"""

import asyncio
import asyncio.sslproto
import ssl
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from ...drivers.linger import CLOSE_PATIENCE


async def start_tls(
    transport: asyncio.BaseTransport, protocol: asyncio.BaseProtocol, sslcontext: ssl.SSLContext, **options: Any
) -> asyncio.Transport:
    """As the event loop's `start_tls`, but on any loop: uvloop's own accepts only uvloop's transports."""
    upgrade: Callable[..., Any] = asyncio.BaseEventLoop.start_tls
    secured: asyncio.Transport = await upgrade(asyncio.get_running_loop(), transport, protocol, sslcontext, **options)
    return secured


def is_tls_layer(protocol: asyncio.BaseProtocol) -> bool:
    return isinstance(protocol, asyncio.sslproto.SSLProtocol)


def was_accepted(writer: asyncio.StreamWriter) -> bool:
    """Whether one of asyncio's servers made this writer. Its own `start_tls` tells the side in the same way."""
    return getattr(getattr(writer, "_protocol", None), "_client_connected_cb", None) is not None


class TlsCompatible(asyncio.Transport, ABC):
    """What asyncio's TLS layer needs from the transport below it.

    That layer gives its peer 30 s to answer a close, and then drops the connection. But on a slow line, the data in
    front of the close takes longer than that. So we wait for as long as it may still arrive.
    """

    _start_tls_compatible = True

    @abstractmethod
    def fail(self, error: Exception | None) -> None:
        """Drop the connection, and give the protocol this as the reason."""

    @abstractmethod
    def may_still_deliver(self, size_before: float) -> bool:
        """Whether to go on waiting for a write buffer that had this size at the last look."""

    def _force_close(self, error: Exception | None) -> None:
        if isinstance(error, asyncio.TimeoutError) and self.get_write_buffer_size():
            self._wait_for_delivery(error, float("inf"))
        else:
            self.fail(error)

    def _wait_for_delivery(self, timeout: Exception, size_before: float) -> None:
        """After the last byte, the peer gets one more period in which to answer."""
        if self.is_closing() or not size_before:
            self.close()
        elif self.get_write_buffer_size() and not self.may_still_deliver(size_before):
            self.fail(timeout)
        else:
            loop = asyncio.get_running_loop()
            loop.call_later(CLOSE_PATIENCE, self._wait_for_delivery, timeout, self.get_write_buffer_size())
