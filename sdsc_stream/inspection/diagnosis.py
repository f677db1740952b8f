"""Names what a link has done to a capture, and the cure.

Whitened data has every byte value equally often, and no period. So a value that is missing, or a pattern that recurs,
is the link's work. Other causes show in where the tags lie, or in a trial of the cure. Each check asks for evidence
that chance would hardly ever give, and so says nothing about a capture of only a few frames.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..config import Config
from ..errors import ConfigError
from ..framing.decoder import Decoder
from ..framing.events import Sighting
from ..line.escaping import NAMED_VALUES
from ..line.filler import filler_for
from ..line.packing import PACKINGS, from_packing
from ..wire import BIT_FRAME_SIZES, BIT_TAGS, BYTE_TAGS, COMPACT_TAGS, bytes_at, inverted
from .frame_lengths import USB_PACKETS, USB_STATUS_BYTES, periodic_loss
from .tags import WHOLE_TAG, find_tags

SAMPLE_SIZE = 1 << 19  # bytes from the start of a capture, which is all that is looked at
_TRIAL_SIZE = 1 << 15  # bytes of wire that a trial decodes
_MIN_COUNT = 12  # a value that is expected so often is missing by chance once in 160,000 times
_MIN_CASES = 4  # of an event that chance rarely causes
_MIN_TAGS = 2  # one tag of byte or bit mode may be chance, and two are not
_SHORTEST_PERIOD, _LONGEST_PERIOD = 8, 1024  # bytes, at which a link's own bytes are looked for
_SHORTEST_EDIT_PERIOD = 17  # a shorter one divides many distances by chance
_MIN_PERIODS = 12  # a pattern must recur so often
_HEADER, _TRAILER = 56, 32  # bytes behind and before a tag that are not whitened, in byte or bit mode
_COMPACT_HEAD = 9  # a tag and an address, which hardly change from one frame to the next
_COMPACT_SPACING = 1024  # compact tags are many, so they show frames only if there is one in so many bytes
_MOST, _NEARLY_ALL = 0.8, 0.95  # of the cases
_MIN_FAILURES = 12  # frames past repair, before their cause is named
_CURE_FACTOR = 2  # a cure must make more than so many times as many frames readable
_PADDING = 0.3  # with a larger share of zeros, or of steady columns, a stretch is not frames at all
_SHORTEST_PREAMBLE = 4  # bytes of filler before a tag
_FIND_BUFFER = "look for a buffer or a packet of that size on the path, or of a half or a third of it"
_LF, _CR, _XON, _XOFF, _IAC = 0x0A, 0x0D, 0x11, 0x13, 0xFF
_SEVEN_BITS = 0x7F7F7F7F  # of a tag


@dataclass(frozen=True)
class Diagnosis:
    name: str  # for programs
    cause: str
    cure: str

    @property
    def is_misreading(self) -> bool:
        """Whether the fault is in how the capture was read, and not in the link."""
        return self.name in ("packing", "escape")

    def lines(self) -> tuple[str, str]:
        return f"likely cause: {self.cause}", f"cure: {self.cure}"


class _Capture:
    """A sample of the wire, with the counts that several checks need."""

    def __init__(self, wire: bytes, config: Config) -> None:
        self.wire, self.config = wire, config
        self.values = np.frombuffer(wire, np.uint8)
        self.counts = np.bincount(self.values, minlength=256)
        self.usual_count = float(np.median(self.counts))  # the mean would follow any padding
        self.shifted = [bytes_at(wire, shift, len(wire)) for shift in range(8)]
        self.tags_by_bit = {  # of byte and bit mode, at any alignment
            8 * at + shift: tag
            for shift, shifted in enumerate(self.shifted)
            for at, tag in find_tags(shifted, BYTE_TAGS + BIT_TAGS).items()
        }
        compact_tags = find_tags(wire, COMPACT_TAGS)
        self.tags = [*compact_tags, *(bit // 8 for bit in self.tags_by_bit)]  # the offsets of all
        is_body = np.ones(len(wire), bool)
        for at in self.tags:
            is_body[max(at - _TRAILER, 0) : at + _HEADER] = False
        self.body_counts = np.bincount(self.values[is_body], minlength=256)
        is_varied = np.ones(len(wire), bool)
        for at in compact_tags:
            is_varied[at : at + _COMPACT_HEAD] = False
        self.varied = self.values[is_varied].tobytes()  # without compact headers, whose byte pairs recur in any capture
        self.intact_frames = _intact_frames(wire, config)

    def lacks(self, *values: int) -> bool:
        """Whether all these values are expected many times, and come less than a tenth as often."""
        counts = [self.counts[value] for value in values if value not in self.config.escape]
        return self.usual_count * len(counts) >= _MIN_COUNT and max(counts) < self.usual_count / 10

    def has_excess_of(self, *values: int) -> bool:
        """Whether any of them is far too frequent in the frames' bodies. Headers repeat some values by themselves."""
        usual = float(np.median(self.body_counts))
        deviation = usual**0.5  # of a count of random bytes
        most = 1.2 * usual + 5 * deviation + _MIN_COUNT  # a fifth more, and a margin that chance does not cross
        return any(self.body_counts[value] > most for value in values if value not in self.config.escape)

    def is_cured_by(self, wire: bytes, config: Config) -> bool:
        return _intact_frames(wire, config) > _CURE_FACTOR * self.intact_frames


def _has_compact_frames(*wires: bytes, mask: int = WHOLE_TAG) -> bool:
    """The wires are ways to read one capture. Only the bits of a tag that are in the mask are compared."""
    count = sum(len(find_tags(wire, COMPACT_TAGS, mask)) for wire in wires)
    return count >= max(_MIN_CASES, len(wires[0]) / _COMPACT_SPACING)


def _intact_frames(wire: bytes, config: Config) -> int:
    """How many frames at the start of a wire need no repair."""
    decoder = Decoder(config)
    decoder.feed(wire[:_TRIAL_SIZE])
    return decoder.stats.frames - decoder.stats.repaired


def _wrong_packing(capture: _Capture) -> Iterator[Diagnosis]:
    for name, description in PACKINGS.items():
        if name != "msb" and capture.is_cured_by(from_packing(capture.wire, name), capture.config):
            yield Diagnosis("packing", f"the bits are stored in another way: {description}", f"pass --bits {name}")
            return


def _wrong_escape(capture: _Capture) -> Iterator[Diagnosis]:
    """Try all the values that never occur, then each named set among them, and then no escape at all."""
    missing = tuple(np.flatnonzero(capture.counts == 0).tolist())
    named = [values for values in NAMED_VALUES.values() if set(values) <= set(missing)]
    for values in dict.fromkeys([missing, *named, ()]):
        with suppress(ConfigError):  # too many are missing
            if capture.is_cured_by(capture.wire, replace(capture.config, escape=values)):
                cure = f"pass --escape {','.join(map(str, values)) or 'none'}"
                yield Diagnosis("escape", "the stream was encoded with another setting of escape", cure)
                return


def _seven_bits(capture: _Capture) -> Iterator[Diagnosis]:
    tags = len(find_tags(capture.wire, BYTE_TAGS + BIT_TAGS, _SEVEN_BITS))
    # The top bit may be cleared, set, or a parity bit. In each case a low value comes with only one of the two.
    is_top_bit_fixed = np.minimum(capture.counts[:128], capture.counts[128:]).sum() < len(capture.wire) / 100
    has_frames = tags >= _MIN_TAGS or _has_compact_frames(capture.wire, mask=_SEVEN_BITS)
    has_room_for_every_value = len(capture.wire) >= 256
    if has_frames and not capture.tags and is_top_bit_fixed and has_room_for_every_value:
        yield Diagnosis("seven_bits", "the link carries only 7 bits of each byte", "set it to 8 data bits (8N1)")


def _special_bytes(capture: _Capture) -> Iterator[Diagnosis]:
    if not capture.tags:
        return  # it may be any other file
    if capture.lacks(_XON, _XOFF) or capture.has_excess_of(_XON, _XOFF):
        cure = "turn it off (stty raw -ixon -ixoff), or set --escape xonxoff at both ends"
        yield Diagnosis("xonxoff", "software flow control swallows or adds XON and XOFF (0x11 and 0x13)", cure)
    varied = capture.varied
    line_ends = [varied.count(pair) for pair in (b"\r\n", b"\r\0")]
    is_paired = max(line_ends) >= max(_MIN_CASES, _MOST * min(varied.count(_CR), varied.count(_LF)))
    is_rewritten = is_paired or capture.lacks(_CR) or capture.lacks(_LF) or capture.has_excess_of(_CR, _LF)
    if is_rewritten and _CR not in capture.config.escape:
        cure = "use a raw terminal or binary mode (stty raw, ssh -T), or set --escape crlf at both ends"
        yield Diagnosis("crlf", "the link rewrites line ends (0x0D and 0x0A)", cure)
    pairs = varied.count(b"\xff\xff")
    is_doubled = pairs >= _MIN_CASES and 2 * pairs >= _NEARLY_ALL * varied.count(_IAC)
    is_swallowed = capture.lacks(_IAC)
    if _IAC not in capture.config.escape and (is_doubled or is_swallowed):
        cause = f"0xFF is {'doubled' if is_doubled else 'swallowed'}, as on a link that speaks Telnet or RFC 2217"
        yield Diagnosis("telnet", cause, "use a raw TCP port, or set --escape telnet at both ends")


def _recurring_loss(capture: _Capture) -> Iterator[Diagnosis]:
    if capture.config.escape:
        return  # which lengthens frames at random
    if found := periodic_loss(capture.wire):
        count, period, is_exact = found
        cure = _FIND_BUFFER
        if count == USB_STATUS_BYTES and period in USB_PACKETS:
            cure = "look for code that strips an FTDI adapter's status bytes, which the driver has already removed"
        yield Diagnosis("period", f"the link loses {count} of every {period} bytes{'' if is_exact else ' or so'}", cure)


def _recurring_bytes(capture: _Capture) -> Iterator[Diagnosis]:
    """Bytes of the link's own, at a fixed distance. Frame headers recur too, but removing those cures nothing."""
    if len(capture.tags) < _MIN_TAGS:
        return
    longest = min(_LONGEST_PERIOD, len(capture.wire) // _MIN_PERIODS)
    for period in range(_SHORTEST_PERIOD, longest + 1):
        # Cut the wire in rows of one period. A steady column has the same value in each row.
        count = min(len(capture.wire) // period, 4 * _MIN_PERIODS)
        rows = capture.values[: count * period].reshape(count, period)
        steady = (rows[1:] == rows[1]).all(axis=0)  # a capture may start inside a packet
        if not steady.any() or (rows == 0).mean() > _PADDING or steady.mean() > _PADDING:
            continue
        stripped = capture.values[~np.resize(steady, len(capture.wire))].tobytes()
        if _intact_frames(stripped, capture.config) <= capture.intact_frames:
            return
        cause = f"the link puts {steady.sum()} of its own bytes in every {period}"
        if period in USB_PACKETS:
            cause += ", as an FTDI adapter does with its status bytes"
        yield Diagnosis("period", cause, "read through the adapter's driver, or strip those bytes before decoding")
        return


def _recurring_edits(capture: _Capture) -> Iterator[Diagnosis]:
    """Damage at a fixed distance. Repaired frames show where their first edit was."""
    if capture.config.escape:
        return  # the decoder's positions would not be those of the capture
    places: list[int] = []

    def see(sighting: Sighting) -> None:
        start, sent = sighting.start // 8, sighting.run.sent or b""
        if sighting.mode.symbol_bits == 8 and start >= 0:
            pairs = enumerate(zip(sent, capture.wire[start : start + len(sent)], strict=False), start)
            first_edit = next((at for at, (ours, theirs) in pairs if ours != theirs), None)
            if first_edit is not None:
                places.append(first_edit)

    Decoder(observer=see).feed(capture.wire[: 4 * _TRIAL_SIZE])
    steps = Counter(right - left for left, right in pairwise(places))
    for period, _ in sorted(steps.most_common(3)):
        if period < _SHORTEST_EDIT_PERIOD:
            continue
        multiples = sum(count for step, count in steps.items() if step % period == 0)
        if multiples >= max(_MIN_PERIODS, _MOST * steps.total()):
            yield Diagnosis("period", f"the damage recurs every {period} bytes", _FIND_BUFFER)
            return


def _needs_bit_mode(mode: str, slips: bool, inverts: bool) -> Iterator[Diagnosis]:
    cure = "encode with --mode bit"
    if slips:
        yield Diagnosis("mode", f"the link slips by single bits, which {mode} mode cannot follow", cure)
    if inverts:
        yield Diagnosis("mode", f"the link inverts the bits, which {mode} mode cannot read", cure)


def _misread_compact_frames(capture: _Capture) -> Iterator[Diagnosis]:
    """Compact frames that are shifted or inverted. Their tags and addresses would mislead the later checks."""
    slips, inverts = _has_compact_frames(*capture.shifted[1:]), _has_compact_frames(inverted(capture.wire))
    return _needs_bit_mode("compact", slips, inverts)


def _misread_byte_frames(capture: _Capture) -> Iterator[Diagnosis]:
    unaligned_tags = sum(tag in BYTE_TAGS for bit, tag in capture.tags_by_bit.items() if bit % 8)
    inverted_tags = len(find_tags(inverted(capture.wire), BYTE_TAGS))
    return _needs_bit_mode("byte", unaligned_tags >= _MIN_TAGS, inverted_tags >= _MIN_TAGS)


def _needs_byte_mode(capture: _Capture) -> Iterator[Diagnosis]:
    sizes = dict(zip(BIT_TAGS, BIT_FRAME_SIZES, strict=True))
    frames = sorted((bit, 8 * sizes[tag]) for bit, tag in capture.tags_by_bit.items() if tag in sizes)
    # How many bits each frame has gained. If the next tag is half a frame late, one in between has been destroyed.
    drifts = [end - start - size for (start, size), (end, _) in pairwise(frames) if end - start < 1.5 * size]
    lost_bytes = sum(drift < 0 and drift % 8 == 0 for drift in drifts)
    slips = sum(drift % 8 != 0 for drift in drifts)
    mostly_loses_bytes = lost_bytes >= max(_MIN_CASES, 4 * slips)
    if mostly_loses_bytes or (not slips and _has_garbled_bytes(capture, len(frames))):
        cause = "the link loses or garbles whole bytes, which is up to eight edits at once in bit mode"
        yield Diagnosis("mode", cause, "encode with --mode byte")


def _has_garbled_bytes(capture: _Capture, bit_frames: int) -> bool:
    """Single flips would leave many frames with one edit. Garbled bytes leave more of them past repair."""
    if bit_frames < 4 * _MIN_CASES:
        return False
    decoder = Decoder(capture.config)
    decoder.feed(capture.wire)
    stats = decoder.stats
    failed = bit_frames - stats.frames + stats.repaired_in_groups
    intact, repaired = stats.frames - stats.repaired, stats.repaired - stats.repaired_in_groups
    has_enough_cases = failed >= _MIN_FAILURES and 2 * repaired >= _MIN_CASES
    are_errors_rare = intact > repaired  # or else single flips would put many frames past repair too
    return has_enough_cases and are_errors_rare and failed > 2 * repaired


# A cause in one of these groups would also set off the checks in those after it.
_CHECKS = (
    (_wrong_packing,),
    (_wrong_escape,),
    (_seven_bits,),
    (_misread_compact_frames,),
    (_recurring_loss,),
    (_recurring_bytes,),
    (_special_bytes,),
    (_misread_byte_frames, _needs_byte_mode, _recurring_edits),
)


def _without_preambles(wire: bytes, config: Config) -> bytes:
    """A sender's filler would pass for the link's work. Bit mode has such runs too, but short ones."""
    runs = re.compile(b"%s{%d,}" % (re.escape(bytes([filler_for(config.escape)])), _SHORTEST_PREAMBLE))
    tags = find_tags(wire, BYTE_TAGS + BIT_TAGS + COMPACT_TAGS)
    return runs.sub(lambda run: b"" if run.end() in tags else run[0], wire)


def diagnose(sample: bytes, config: Config) -> list[Diagnosis]:
    """The causes that show in the first SAMPLE_SIZE bytes of a capture, which was read with this configuration."""
    capture = _Capture(_without_preambles(sample[:SAMPLE_SIZE], config), config)
    for checks in _CHECKS:
        if found := [diagnosis for check in checks for diagnosis in check(capture)]:
            return found
    return []
