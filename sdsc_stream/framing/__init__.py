"""Streams of frames, without I/O: bytes go in, and bytes or events come out.

Writing: `encoder` cuts data in frames, and `parity` guards groups of them.
Reading: `scanner` finds and repairs frames, `assembler` tells streams apart, `stream` puts each in order,
`decoder` joins those three, and `receiver` applies the loss policy.
"""
