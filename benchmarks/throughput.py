"""The codec's speed as ratios to its peers: one core, random payloads, 1 KiB blocks and 1 MiB calls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from random import Random

import reedsolo

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel

from . import peers
from .report import best_times, require

_CALL = 1 << 20
_NOISY_LINK = Link("byte", 1e-3, 1e-3, 1e-3)
_UART_SPEED = 115200 / 10  # bytes a second: each has a start bit and a stop bit
_DATA = Random(0).randbytes(8 * _CALL)


@dataclass(frozen=True)
class Job:
    """Work that yields its output call by call. Timing drops the output, as a program that passes it on would."""

    name: str
    size: int
    run: Callable[[], Iterator[bytes]]
    is_right: Callable[[bytes], bool]

    def __call__(self) -> None:
        for _ in self.run():
            pass


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours: float
    theirs: float
    unit: str
    target: float


def _compare(ours: Job, peer: Job, target: float) -> Row:
    for job in (ours, peer):
        require(job.is_right(b"".join(job.run())), f"{job.name} gave a wrong result")
    our_time, peer_time = best_times([ours, peer])
    return Row(ours.name, peer.name, ours.size / our_time / 1e6, peer.size / peer_time / 1e6, "MB/s", target)


def _encoding(name: str, config: sdsc.Config) -> Job:
    calls = peers.pieces(_DATA, _CALL)

    def run() -> Iterator[bytes]:
        encoder = sdsc.Encoder(config)
        yield from map(encoder.write, calls)
        yield encoder.finish()

    return Job(name, len(_DATA), run, lambda wire: sdsc.decode(wire) == _DATA)


def _decoding(name: str, wire: bytes, expected: bytes = _DATA) -> Job:
    calls = peers.pieces(wire, _CALL)

    def run() -> Iterator[bytes]:
        decoder = sdsc.Decoder()
        for call in calls:
            yield from (event.data for event in decoder.feed(call) if isinstance(event, sdsc.Data))
        yield from (event.data for event in decoder.finish() if isinstance(event, sdsc.Data))

    return Job(name, len(expected or wire), run, expected.__eq__)


def _peer_jobs(
    name: str,
    data: bytes,
    encode: Callable[[bytes], bytes],
    decode: Callable[[bytes], bytes],
    damage: Callable[[bytes], bytes] = bytes,
) -> tuple[Job, Job]:
    wire = encode(data)
    received = damage(wire)
    return (
        Job(f"{name} encode", len(data), lambda: iter([encode(data)]), lambda output: decode(output) == data),
        Job(f"{name} decode", len(data), lambda: iter([decode(received)]), data.__eq__),
    )


def _cobs_jobs() -> tuple[Job, Job]:
    data = _DATA[: 2 * _CALL]
    wire = b"".join(peers.cobs_encode(data))
    return (
        Job(
            "cobs + crc32 encode",
            len(data),
            lambda: peers.cobs_encode(data),
            lambda output: b"".join(peers.cobs_decode(output)) == data,
        ),
        Job("cobs + crc32 decode", len(data), lambda: peers.cobs_decode(wire), data.__eq__),
    )


def _two_errors_a_block(wire: bytes) -> bytes:
    damaged, random = bytearray(wire), Random(0)
    for block in range(0, len(wire), peers.RS_BLOCK):
        for at in random.sample(range(peers.RS_BLOCK), 2):
            damaged[block + at] ^= random.randrange(1, 256)
    return bytes(damaged)


def _noisy_serial(name: str, size: int) -> tuple[Job, int]:
    """The job, and the length of its wire. Only the data that it delivers counts for its speed."""
    received = RandomChannel(_NOISY_LINK).transmit(sdsc.encode(_DATA[:size], "serial"))
    decoder = sdsc.Decoder()
    arrived = [event for event in decoder.feed(received) + decoder.finish() if isinstance(event, sdsc.Data)]
    expected = b"".join(_DATA[event.offset : event.offset + len(event.data)] for event in arrived)
    return _decoding(name, received, expected), len(received)


def _noisy_serial_row() -> Row:
    fec = peers.ReedSolomon(32)
    same_rate = Link(substitute=_NOISY_LINK.delete + _NOISY_LINK.insert + _NOISY_LINK.substitute)
    _, fec_repair = _peer_jobs(
        "libfec RS(255,223)", _DATA[: 9400 * fec.k], fec.encode, fec.decode, RandomChannel(same_rate).transmit
    )
    return _compare(_noisy_serial("serial, 1e-3 each", 2 * _CALL)[0], fec_repair, 1)


def _uart_row() -> Row:
    job, wire_size = _noisy_serial("numpy, serial, 1e-3 each", _CALL // 4)
    require(job.is_right(b"".join(job.run())), f"{job.name} gave a wrong result")
    (seconds,) = best_times([job], rounds=3)
    return Row(job.name, "115200 baud", wire_size / seconds / 1e3, _UART_SPEED / 1e3, "kB/s of wire", 1)


def rows() -> Iterator[Row]:
    byte, bit, parity = sdsc.Config(), sdsc.Config(mode="bit"), sdsc.Config(parity=2)
    byte_wire, bit_wire = sdsc.encode(_DATA, byte), sdsc.encode(_DATA, bit)
    shifted_wire = (int.from_bytes(bit_wire, "big") << 5).to_bytes(len(bit_wire) + 1, "big")
    fec, slow = peers.ReedSolomon(4), reedsolo.RSCodec(4)
    cobs_encode, cobs_decode = _cobs_jobs()
    fec_encode, fec_repair = _peer_jobs("libfec", _DATA[: 4177 * fec.k], fec.encode, fec.decode, _two_errors_a_block)
    slow_encode, slow_decode = _peer_jobs(
        "reedsolo",
        _DATA[: 200 * fec.k],
        lambda data: bytes(slow.encode(data)),
        lambda wire: bytes(slow.decode(wire)[0]),
    )

    yield _compare(_encoding("byte mode, encode", byte), cobs_encode, 3)
    yield _compare(_decoding("byte mode, clean decode", byte_wire), cobs_decode, 4)
    yield _compare(_decoding("byte mode, every frame damaged", WorstCaseChannel().transmit(byte_wire)), fec_repair, 1)
    yield _compare(_encoding("byte mode, parity 2 per 16, encode", parity), cobs_encode, 1.5)
    yield _compare(_decoding("byte mode, parity 2 per 16, clean decode", sdsc.encode(_DATA, parity)), cobs_decode, 1.5)
    yield _compare(_encoding("bit mode, encode", bit), fec_encode, 3)
    yield _compare(_decoding("bit mode, clean decode, 3 bits off", shifted_wire), cobs_decode, 1)
    yield _compare(_decoding("bit mode, every frame damaged", WorstCaseChannel().transmit(bit_wire)), fec_repair, 0.5)
    yield _compare(_decoding("searching noise, mode unknown", _DATA, b""), cobs_decode, 0.1)
    yield _noisy_serial_row()
    compiled = sdsc.backend()
    kernels.use("numpy")
    for config, wire in ((byte, byte_wire), (bit, bit_wire)):
        yield _compare(_encoding(f"numpy, {config.mode} mode, encode", config), slow_encode, 10)
        yield _compare(_decoding(f"numpy, {config.mode} mode, clean decode", wire), slow_decode, 10)
    yield _uart_row()
    kernels.use(compiled)
