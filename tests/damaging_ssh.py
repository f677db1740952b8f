"""A stand-in for ssh: runs the command here, by a shell, and damages both directions.

With --random it errs at random, and so can damage a program that sends no frames.
"""

import subprocess
import sys
import threading
from contextlib import suppress

from sdsc_stream.drivers import descriptors
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel


def pump(source, sink, channel, close):
    with suppress(OSError):
        while data := descriptors.read(source):
            descriptors.write_all(sink, channel.feed(data))
        descriptors.write_all(sink, channel.finish())
    close()


def main(words):
    at_random = words[0] == "--random"
    channels = [RandomChannel(Link("byte", 2e-5, 2e-5, 2e-5), i) if at_random else WorstCaseChannel(i) for i in (1, 2)]
    child = subprocess.Popen(
        " ".join(words[at_random + 1 :]), shell=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    threading.Thread(target=pump, args=(0, child.stdin.fileno(), channels[0], child.stdin.close), daemon=True).start()
    pump(child.stdout.fileno(), 1, channels[1], child.stdout.close)
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
