"""`connect`, `serve` and `tunnel`: the codec between programs that do not know it."""

import argparse
import re
import signal
from functools import partial
from typing import TYPE_CHECKING

from . import options, signals
from .display import say
from .options import Arguments, Commands, UsageError
from .terminals import raw_if_port

if TYPE_CHECKING:
    from ..relays.tunnel import Address, Opener

_HOST_AND_PORT = re.compile(
    r"""
    (?: \[? (?P<host> [\w.:%-]*? ) \]? : )?  # optional, and an IPv6 address may be in brackets
    (?P<port> [0-9]{1,5} )
    """,
    re.ASCII | re.VERBOSE,
)
_MAX_PORT = 65535

_CONNECT_HELP = """Talk through a command that is a noisy link. Standard input is encoded and sent to CMD. What CMD
prints is decoded to standard output. Run 'sdsc serve' at the other end of the link.

  sdsc connect -- ssh host sdsc serve -- cat"""

_SERVE_HELP = """Run a command at the far end of a noisy link. Standard input and output are the link. What arrives is
decoded and given to CMD, and what CMD prints is encoded and sent back. Run 'sdsc connect' at the other end.

  sdsc serve -- cat"""

_TUNNEL_HELP = """Carry TCP connections over a coded TCP or serial link. Run it at both ends of the link. Programs
connect to the near end, and the far end joins them to a service. A port with no host is on 127.0.0.1.

  sdsc tunnel --listen 8080 --link far-host:9000  # over TCP, the near end
  sdsc tunnel --link 0.0.0.0:9000 --service 80    # over TCP, the far end
  sdsc tunnel --listen 8080 --link /dev/ttyUSB0   # over serial, the near end
  sdsc tunnel --link /dev/ttyS0 --service 80      # over serial, the far end"""


def add_commands(commands: Commands) -> None:
    connect = options.add_command(commands, "connect", partial(_relay, child_is_link=True), _CONNECT_HELP)
    serve = options.add_command(commands, "serve", partial(_relay, child_is_link=False), _SERVE_HELP)
    for parser in (connect, serve):
        parser.usage = f"{parser.prog} [options] -- CMD [ARG ...]"
        options.add_config(parser)
        parser.add_argument(
            "command", nargs=argparse.REMAINDER, metavar="CMD", help="the command and its arguments, run with no shell"
        )

    parser = options.add_command(commands, "tunnel", _tunnel, _TUNNEL_HELP)
    end = parser.add_mutually_exclusive_group(required=True)
    end.add_argument("--listen", metavar="[HOST:]PORT", help="the near end: take connections here")
    end.add_argument("--service", metavar="[HOST:]PORT", help="the far end: join them to this service")
    parser.add_argument(
        "--link", required=True, help="[HOST:]PORT, where the far end listens; or a serial device or URL"
    )
    parser.add_argument(
        "--baud", type=options.baud, default=115200, help="the speed of a serial link (default: 115200)"
    )
    options.add_config(parser)


def _relay(args: Arguments, child_is_link: bool) -> int:
    if not signals.HAS_POSIX_SIGNALS:
        raise UsageError("connect and serve need POSIX signals and pipes, which this system lacks; try 'sdsc tunnel'")
    from ..relays.child import relay

    command = args.command
    if command and command[0] == "--":
        command = command[1:]
    if not command:
        raise UsageError("give a command to run after --, as in: sdsc connect -- ssh host sdsc serve -- cat")
    config = options.config_from(args)
    wire = None if child_is_link else config  # on our own input and output
    with raw_if_port(0, wire), raw_if_port(1, wire):
        status = relay(command, config, child_is_link=child_is_link)
    if status == 128 + signal.SIGINT:  # Ctrl-C went on to the child, and must still stop a shell's loop
        raise KeyboardInterrupt
    return status


def _address(text: str) -> "Address":
    match = _HOST_AND_PORT.fullmatch(text)
    if not match or int(match["port"]) > _MAX_PORT:
        raise UsageError(f"expected PORT or HOST:PORT, with a port up to {_MAX_PORT}, not {text!r}")
    return match["host"] or "127.0.0.1", int(match["port"])


def _link(args: Arguments) -> "Address | Opener":
    """A TCP address if --link looks like [HOST:]PORT, or else a function that opens it as a serial port."""
    if "/" not in args.link and re.fullmatch(r"(.*:)?[0-9]+", args.link):
        return _address(args.link)
    from ..drivers.aio.serial_port import open_port

    return partial(open_port, args.link, args.baud)


def _tunnel(args: Arguments) -> int:
    import asyncio

    from ..relays.tunnel import run_far_end, run_near_end

    config, link = options.config_from(args), _link(args)

    def announce(address: "Address") -> None:
        if not args.quiet:
            is_far_end_of_serial_link = args.service and callable(link)
            doing = "forwarding to" if is_far_end_of_serial_link else "listening on"
            say(f"{doing} {address[0]}:{address[1]}")

    try:
        if args.listen is not None:
            asyncio.run(run_near_end(_address(args.listen), link, config, announce))
        else:
            asyncio.run(run_far_end(link, _address(args.service), config, announce))
    except BrokenPipeError as error:  # not our output's reader leaving, which would end us in silence
        raise ConnectionError("the link closed") from error
    return 0
