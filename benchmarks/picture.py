"""`make picture`: the README's comparison of what is delivered, on links that suit us and links that do not."""

from collections.abc import Callable
from functools import partial
from random import Random

from cobs import cobs

from sdsc_stream import Config
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.plot import plot_delivery
from sdsc_stream.lab.simulation import Outcome, simulate

from . import peers
from .report import DOCS

_SIZE = 4 << 20
_RATES = [10 ** (exponent / 4) for exponent in range(-20, -7)]
_LINKS: dict[str, Callable[[float], Link]] = {
    "bytes deleted, inserted and substituted": lambda rate: Link("byte", rate, rate, rate),
    "bytes substituted only": lambda rate: Link("byte", substitute=rate),
}


def _in_cobs(checks: int, link: Link) -> Outcome:
    """Frames of about 1 KiB with a CRC-32, in four Reed-Solomon blocks with this many checks each, if any."""
    code = peers.ReedSolomon(checks) if checks else None
    payloads = peers.pieces(Random(0).randbytes(_SIZE), 4 * (peers.RS_BLOCK - checks) - 4)[:-1]
    frames = [peers.with_crc(payload) for payload in payloads]
    wire = b"".join(cobs.encode(code.encode(frame) if code else frame) + b"\0" for frame in frames)
    received = []
    for frame in peers.cobs_frames(RandomChannel(link).transmit(wire)):
        if len(frame) == 4 * peers.RS_BLOCK and peers.has_crc(decoded := code.decode(frame) if code else frame):
            received.append(decoded[:-4])
    right = len(set(received) & set(payloads))
    size = len(payloads[0])
    return Outcome(len(payloads) * size, right * size, (len(received) - right) * size, len(wire), len(payloads))


def main() -> None:
    codecs: dict[str, Callable[[Link], Outcome]] = {
        "sdsc": partial(simulate, Config(), size=_SIZE),
        "sdsc, 2 parity per 16": partial(simulate, Config(parity=2), size=_SIZE),
        "COBS + CRC": partial(_in_cobs, 0),
        "RS(255,247) in COBS": partial(_in_cobs, 8),
        "RS(255,219) in COBS": partial(_in_cobs, 36),
    }
    panels = {}
    for title, link_at in _LINKS.items():
        curves = {}
        for name, run in codecs.items():
            points = [(rate, run(link_at(rate))) for rate in _RATES]
            curves[f"{name} (+{points[0][1].wire / points[0][1].sent - 1:.1%})"] = points
            print(f"{title}, {name}:", " ".join(f"{outcome.share:.3f}" for _, outcome in points))
        panels[title] = curves
    with open(DOCS / "delivery.png", "wb") as file:
        plot_delivery(panels, file, "png")


if __name__ == "__main__":
    main()
