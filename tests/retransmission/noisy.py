"""A channel with random errors and one outage."""

import time

from sdsc_stream.lab.channel import Link, RandomChannel


class Unplugged:
    """After so many bytes, it passes nothing for so many seconds."""

    def __init__(self, seed, after=40_000, seconds=0.5, rate=3e-4):
        self.channel, self.left, self.seconds = RandomChannel(Link("byte", rate, rate, rate), seed), after, seconds
        self.back_at = None

    def feed(self, data):
        self.left -= len(data)
        if self.left < 0 and self.back_at is None:
            self.back_at = time.monotonic() + self.seconds
        return b"" if self.back_at and time.monotonic() < self.back_at else self.channel.feed(data)

    def finish(self):
        return b""
