"""`connect`, `serve` and `tunnel`: the codec between programs that do not know it."""

import argparse
import re
from functools import partial
from typing import TYPE_CHECKING

from . import options
from .display import say
from .options import Arguments, Commands, UsageError

if TYPE_CHECKING:
    from ..relays.tunnel import Address, Opener

_TUNNEL_EXAMPLES = """\
over TCP:     sdsc tunnel --listen 8080 --link far-host:9000      sdsc tunnel --link 0.0.0.0:9000 --service 80
over serial:  sdsc tunnel --listen 8080 --link /dev/ttyUSB0       sdsc tunnel --link /dev/ttyS0 --service 80
A port with no host is on 127.0.0.1."""


def add_commands(commands: Commands) -> None:
    for name, job, child_is_link in (
        ("connect", "plain data on standard I/O; CMD is the noisy link", True),
        ("serve", "standard I/O is the noisy link; CMD gets plain data", False),
    ):
        parser = options.add_command(commands, name, partial(_relay, child_is_link=child_is_link), job)
        parser.usage = f"sdsc {name} [options] -- CMD [ARG ...]"
        options.add_config(parser)
        parser.add_argument("command", nargs=argparse.REMAINDER, metavar="CMD", help="run as it is, with no shell")

    parser = options.add_command(commands, "tunnel", _tunnel, "carry TCP connections over a coded TCP or serial link")
    parser.epilog, parser.formatter_class = _TUNNEL_EXAMPLES, argparse.RawDescriptionHelpFormatter
    end = parser.add_mutually_exclusive_group(required=True)
    end.add_argument("--listen", metavar="[HOST:]PORT", help="the near end: take connections here")
    end.add_argument("--service", metavar="[HOST:]PORT", help="the far end: join them to this service")
    parser.add_argument(
        "--link", required=True, help="[HOST:]PORT, where the far end listens; or a serial device or URL"
    )
    parser.add_argument("--baud", type=options.baud, default=115200, help="for a serial link (115200)")
    options.add_config(parser)


def _relay(args: Arguments, child_is_link: bool) -> int:
    from ..relays.child import relay

    command = args.command[args.command[:1] == ["--"] :]
    if not command:
        raise UsageError("give a command to run after --, as in: sdsc connect -- ssh host sdsc serve -- cat")
    return relay(command, options.config_from(args), child_is_link=child_is_link)


def _address(text: str) -> "Address":
    match = re.fullmatch(r"(?:\[?([\w.:%-]*?)\]?:)?([0-9]{1,5})", text, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise UsageError(f"expected PORT or HOST:PORT, with a port up to 65535, not {text!r}")
    return match[1] or "127.0.0.1", int(match[2])


def _link(args: Arguments) -> "Address | Opener":
    if "/" not in args.link and re.fullmatch(r"(.*:)?[0-9]+", args.link):
        return _address(args.link)
    from ..adapters.serial_port import open_port

    return partial(open_port, args.link, args.baud)


def _tunnel(args: Arguments) -> int:
    import asyncio

    from ..relays.tunnel import run_entrance, run_exit

    config, link = options.config_from(args), _link(args)

    def announce(address: "Address") -> None:
        if not args.quiet:
            doing = "forwarding to" if args.service and callable(link) else "listening on"
            say(f"{doing} {address[0]}:{address[1]}")

    if args.listen is not None:
        asyncio.run(run_entrance(_address(args.listen), link, config, announce))
    else:
        asyncio.run(run_exit(link, _address(args.service), config, announce))
    return 0
