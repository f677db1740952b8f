"""`demo`: encode a file, damage every frame, decode it and compare, in each built-in mode."""

import argparse
import os
import stat

from ..config import Config
from ..errors import printable
from ..framing.encoder import Encoder
from ..framing.receiver import Receiver
from ..kernels import backend
from . import options
from .display import edit_counts, summary
from .options import Arguments, Commands, UsageError
from .streams import open_source

_SAMPLE = argparse.__file__  # a real file of some 100 kB that every installation has

_DEMO_HELP = """Encode, damage every frame, decode and compare. This shows the codec at work on one file, in byte, bit
and compact mode. It writes no files.

  sdsc demo
  sdsc demo photo.jpg --seed 7"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "demo", _demo, _DEMO_HELP)
    parser.add_argument(
        "file", nargs="?", default=_SAMPLE, metavar="FILE", help="the file to try (default: Python's argparse.py)"
    )
    options.add_seed(parser)


def _run_mode(mode: str, args: Arguments) -> bool:
    from hashlib import sha256

    from ..lab.channel import WorstCaseChannel

    encoder, channel = Encoder(Config(mode)), WorstCaseChannel(args.seed)
    receiver = Receiver(Config(on_loss="skip"))
    sent, received, size = sha256(), sha256(), 0
    with open_source(args.file, f"{mode} mode", args.quiet) as source:
        for data in source:
            sent.update(data)
            size += len(data)
            receiver.feed(channel.feed(encoder.write(data)))
            received.update(receiver.read_all())
    receiver.feed(channel.transmit(encoder.finish()))
    receiver.finish()
    received.update(receiver.read_all())

    identical = sent.digest() == received.digest() and receiver.complete
    counts = channel.counts
    print(f"\n{mode} mode")
    print(f"  encoded   {size} bytes in {receiver.decoder.received_bytes}, SHA-256 {sent.hexdigest()[:16]}")
    print(f"  damaged   every frame: {edit_counts(counts['insertions'], counts['deletions'], counts['substitutions'])}")
    print(f"  decoded   {summary(receiver.decoder.stats)}")
    print(f"  compared  {'identical' if identical else 'DIFFERENT'}, SHA-256 {received.hexdigest()[:16]}")
    return identical


def _demo(args: Arguments) -> int:
    if args.file == "-" or not stat.S_ISREG(os.stat(args.file).st_mode):
        raise UsageError(f"{args.file}: the demo reads its input once for each mode, so it needs a regular file")
    print(f"{printable(os.path.basename(args.file))}, on the {backend()} kernels")
    results = [_run_mode(mode, args) for mode in ("byte", "bit", "compact")]
    return 0 if all(results) else 1
