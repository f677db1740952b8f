"""Streams of frames, with no I/O and no clock: bytes go in, and bytes or events come out.

To write, `encoder` cuts data in frames, and `parity` guards groups of them.

To read, `decoder` passes all of the wire through these steps:

1. `scanner` finds frames in the `buffer`, and has their mode repair them. `due_tags` finds badly damaged tags for it.
2. `group_repair` repairs the frames that failed, with the help of their parity group.
3. `assembler` gives each frame to its stream, by the rules in `boundaries`, `unreadable` and `appends`.
   On a bus, `bus` keeps an assembler for each sender.
4. `reassembly` puts one stream's bytes in order, and fills its holes from parity. `stream` gives up those that stay.

`receiver` then turns the decoder's events into plain bytes, by the loss policy.

A connection that retransmits uses `scanner` and `reassembly` too, and asks again for what they cannot restore.
"""
