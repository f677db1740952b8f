"""Streams of frames, with no I/O and no clock: bytes go in, and bytes or events come out.

To write, `encoder` cuts data in frames, and `parity` guards groups of them.

To read, `decoder` passes the wire through these steps:

1. `scanner` finds frames, and has their mode repair them.
2. `salvage` repairs the frames that failed, with the help of their parity group. `reader` joins these two steps.
3. `assembler` gives each frame to its stream, by the rules in `boundaries`, `unreadable` and `appends`.
   On a bus, `bus` keeps an assembler for each sender.
4. `stream` puts one stream's bytes in order, and fills its holes from parity.

`receiver` then turns the decoder's events into plain bytes, by the loss policy.

On a link that runs both ways, `retransmission` takes the frames from `reader` instead, and asks again for the rest.
"""
