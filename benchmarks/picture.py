"""`make picture`: the README's comparison of what is lost, on simulated links and through a real modem."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from sdsc_stream import Config
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.plot import plot_delivery
from sdsc_stream.lab.simulation import Outcome

from . import modem, peers
from .delivery import measure
from .report import DOCS

_SIZE = 1 << 20
_MODEM_SIZE = 129_000  # just fills three groups of the preset: a nearly empty one would add to our overhead
_RATES = [10 ** (exponent / 4) for exponent in range(-16, -4)]
_MIXED = "bytes deleted, inserted and substituted"
_SUBSTITUTED = "bytes substituted only"
_MODEM = "a real modem: minimodem, 1200 baud"
_LEVELS = {_MIXED: _RATES[:-3], _SUBSTITUTED: _RATES[2:], _MODEM: [4, 3, 2, 1.5, 1, 0.5, 0]}
_CODECS: dict[str, Callable[[Callable[[bytes], bytes], int], Outcome]] = {
    "sdsc, no parity": partial(measure, Config()),
    "RS(255,251) behind a sync word": partial(peers.behind_sync_word, 4),
    "sdsc, modem preset": partial(measure, Config.preset("modem")),
    "RS(255,211) behind a sync word": partial(peers.behind_sync_word, 44),
    "COBS + CRC": peers.in_cobs,
}


def _point(title: str, codec: str, level: float) -> Outcome:
    if title == _MODEM:
        return _CODECS[codec](partial(modem.transmit, snr=level), _MODEM_SIZE)
    indels = level if title == _MIXED else 0
    return _CODECS[codec](RandomChannel(Link("byte", indels, indels, level)).transmit, _SIZE)


def main(path: Path = DOCS / "delivery.png") -> None:
    with ProcessPoolExecutor() as pool:
        running = {
            (title, codec): pool.map(partial(_point, title, codec), levels)
            for title, levels in _LEVELS.items()
            for codec in _CODECS
        }
        outcomes = {curve: list(results) for curve, results in running.items()}
    panels: dict[str, dict[str, list[tuple[float, Outcome]]]] = {title: {} for title in _LEVELS}
    for (title, codec), curve in outcomes.items():
        name = f"{codec} (+{curve[0].wire / curve[0].sent - 1:.1%})"
        panels[title][name] = list(zip(_LEVELS[title], curve, strict=True))
        print(f"{title}, {name}:", " ".join(f"{outcome.share:.4f}" for outcome in curve))
    figure = plot_delivery(panels)
    modem_axes = figure.axes[list(panels).index(_MODEM)]
    modem_axes.set(xscale="linear", xlabel="signal to noise (dB)")
    modem_axes.invert_xaxis()  # so that the link gets worse to the right in every panel
    figure.savefig(path, format="png")


if __name__ == "__main__":
    main()
