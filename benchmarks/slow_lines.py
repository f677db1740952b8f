"""Plain copies over cables and radios: what the wire consists of, and our share of the line beside our peers'."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from .copies import copy, peers, sdsc, side_by_side
from .line import HALF_DUPLEX_RADIO, OVERRUN_RADIO, SLOW_KEYING_RADIO, Conditions, cable
from .report import judged, publish, require

_DUPLEX = ("--config", "duplex")
_TURNS = (*_DUPLEX, "--half-duplex")
_SECONDS = 40  # a file is as long as the line could carry in this time
_LIMIT = 100
_DATA_IN_WIRE, _SHARE_OF_RADIO = 0.88, 0.7


def _wire_row(name: str, conditions: Conditions, size: int) -> tuple[str, ...]:
    result, line = copy(sdsc(*_DUPLEX), conditions, size, _LIMIT)
    require(result.is_whole, f"the copy at {name} did not finish")
    one_way, both_ways = size / line.forth.written, size / (line.forth.written + line.back.written)
    target = judged(f"{_DATA_IN_WIRE:.0%}", one_way >= _DATA_IN_WIRE)
    return name, f"{size // 1000} kB", f"{one_way:.1%}", f"{both_ways:.1%}", str(result), target


def wire() -> None:
    lines = [("100 kB/s", Conditions(), 500_000), ("115200 baud", cable(115200), 500_000)]
    lines.append(("9600 baud", cable(9600), 50_000))
    header = ["clean line", "file", "data in the sender's wire", "in both ends' wire", "share of the line", "target"]
    publish("performance.md", "wire", header, side_by_side(partial(_wire_row, *line) for line in lines))


def _radio_row(name: str, conditions: Conditions, options: tuple[str, ...], seconds: int = _SECONDS) -> list[object]:
    size = int(conditions.speed * seconds)
    with ThreadPoolExecutor() as pool:
        theirs = pool.submit(peers, conditions, size, _LIMIT)
        ours, _ = copy(sdsc(*options), conditions, size, _LIMIT)
    has_target = seconds == _SECONDS and not (conditions.error_rate or conditions.keys_up_for_each_packet)
    is_met = ours.is_whole and ours.share >= _SHARE_OF_RADIO
    return [name, ours, *theirs.result(), judged(f"{_SHARE_OF_RADIO:.0%}", is_met) if has_target else ""]


def radios() -> None:
    rows = side_by_side(
        [
            partial(_radio_row, "half-duplex", HALF_DUPLEX_RADIO, _TURNS),
            partial(_radio_row, "half-duplex, keying up for each packet", SLOW_KEYING_RADIO, _TURNS),
            partial(_radio_row, "half-duplex, 1e-3 each", replace(HALF_DUPLEX_RADIO, error_rate=1e-3), _TURNS),
            partial(_radio_row, "overrun", OVERRUN_RADIO, _DUPLEX),
            partial(_radio_row, "overrun, a file of 12 kB", OVERRUN_RADIO, _DUPLEX, seconds=5),
            partial(_radio_row, "overrun, 1e-3 each", replace(OVERRUN_RADIO, error_rate=1e-3), _DUPLEX),
        ]
    )
    publish("performance.md", "radios", ["radio", "sdsc", "ZMODEM", "Kermit", "target"], rows)
