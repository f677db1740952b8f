"""What lies beneath the frames: byte values that are kept off the wire, and the ways in which bits are stored."""
