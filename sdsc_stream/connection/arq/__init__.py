"""Selective-repeat ARQ: asks again for what is past repair, on a link that runs both ways.

The sender puts a *poll* behind its data now and then. The receiver answers with a selective acknowledgement, which
lists what it still lacks. A link keeps its bytes in order, so whatever was sent before that poll and is still lacking
has been lost, and is not just waiting in some queue. Only that is sent again. Timers never resend data: they only poll
again.

- `control` is the one kind of frame that carries polls and acknowledgements, and `peer` keeps what they say.
- `receive_window` puts the peer's bytes in order, and `send_window` keeps ours until the peer has them.
- `protection` chooses the parity and the size of their frames.
- `pacing` measures the link by the polls, and says how much may be on its way. It has `round_trip` time them, and
  `overrun` find the rate of a line that has no flow control.
- `timers` says when to poll unasked and when to give up, and `turns` when a half-duplex line is ours.
- `connection` joins these as a `Connection`, and chooses what to send next.

docs/retransmission.md explains the choices, and docs/format.md the frames.
"""
