"""The binary code of bit mode: its systematic encoder, and the correction of up to two edits."""
