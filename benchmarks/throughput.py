"""The codec's speed as ratios to its peers: one core, random payloads, 1 KiB blocks and 1 MiB calls."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from random import Random

import reedsolo

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel

from . import peers
from .forged import FORGERIES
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
    target: float | None


def _compare(ours: Job, peer: Job, target: float | None) -> Row:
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


def _decoding(name: str, wire: bytes, expected: bytes = _DATA, call: int = _CALL) -> Job:
    calls = peers.pieces(wire, call)

    def run() -> Iterator[bytes]:
        decoder = sdsc.Decoder()
        for call in calls:
            for event in decoder.feed(call):
                if isinstance(event, sdsc.Data):
                    yield event.data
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


def _bch_jobs() -> tuple[Job, Job]:
    bch, data, random = peers.Bch(), _DATA[: 4 * _CALL], Random(0)
    damaged = bytearray(b"".join(bch.encode(data)))
    for block in range(0, len(damaged), bch.block):
        for bit in random.sample(range(8 * 1024), 2):
            damaged[block + bit // 8] ^= 1 << bit % 8
    received = bytes(damaged)
    return (
        Job("bchlib encode", len(data), lambda: bch.encode(data), lambda wire: b"".join(bch.decode(wire)) == data),
        Job("bchlib, two errors a block", len(data), lambda: bch.decode(received), data.__eq__),
    )


def _small_reads_row(read: int, target: float | None) -> Row:
    data = _DATA[: 2048 * max(read, 32)]
    reads = peers.pieces(b"".join(peers.cobs_encode(data)), read)
    peer = Job("cobs + crc32, the same reads", len(data), lambda: peers.cobs_decode_reads(reads), data.__eq__)
    return _compare(_decoding(f"byte mode, clean, in reads of {read}", sdsc.encode(data), data, read), peer, target)


def _two_threads_row(name: str, wire: bytes) -> Row:
    job = _decoding("one thread", wire)

    def side_by_side() -> None:
        with ThreadPoolExecutor(2) as pool:
            for running in [pool.submit(job), pool.submit(job)]:
                running.result()

    two, one = best_times([side_by_side, job])
    return Row(f"two threads, {name}", "one of ours", 2 * job.size / two / 1e6, job.size / one / 1e6, "MB/s", None)


def _forged_row(noise: Job) -> Row:
    """The slowest of the forgeries. Speeds count the wire."""
    speeds = {}
    for name, forge in FORGERIES.items():
        wire = forge(_CALL // 16)
        speeds[name] = len(wire) / best_times([_decoding(name, wire, b"")], rounds=3)[0] / 1e6
    print("forged input, MB/s:", ", ".join(f"{name} {speed:.2f}" for name, speed in speeds.items()))
    worst, noise_speed = min(speeds, key=speeds.__getitem__), noise.size / best_times([noise], rounds=3)[0] / 1e6
    return Row(f"forged input: {worst}", "our search through noise", speeds[worst], noise_speed, "MB/s", 0.02)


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
    slow = reedsolo.RSCodec(4)
    cobs_encode, cobs_decode = _cobs_jobs()
    bch_encode, bch_repair = _bch_jobs()
    damaged = WorstCaseChannel().transmit(byte_wire)
    noise = _decoding("searching noise, mode unknown", _DATA[: 2 * _CALL], b"")
    slow_encode, slow_decode = _peer_jobs(
        "reedsolo",
        _DATA[: 200 * 251],
        lambda data: bytes(slow.encode(data)),
        lambda wire: bytes(slow.decode(wire)[0]),
    )

    yield _compare(_encoding("byte mode, encode", byte), cobs_encode, 4.5)
    yield _compare(_decoding("byte mode, clean decode", byte_wire), cobs_decode, 7)
    yield _compare(_decoding("byte mode, every frame damaged", damaged), bch_repair, 1)
    yield from (_small_reads_row(512, 0.4), _small_reads_row(64, None), _small_reads_row(1, None))
    yield _compare(_encoding("byte mode, parity 2 per 16, encode", parity), cobs_encode, 2)
    yield _compare(_decoding("byte mode, parity 2 per 16, clean decode", sdsc.encode(_DATA, parity)), cobs_decode, 1.5)
    yield _compare(_encoding("bit mode, encode", bit), bch_encode, 1)
    yield _compare(_decoding("bit mode, clean decode, 3 bits off", shifted_wire), cobs_decode, 1)
    yield _compare(_decoding("bit mode, every frame damaged", WorstCaseChannel().transmit(bit_wire)), bch_repair, 1)
    compact = sdsc.Config.preset("messages")
    yield _compare(_encoding("compact mode, 58, encode", compact), cobs_encode, None)
    yield _compare(_decoding("compact mode, 58, clean decode", sdsc.encode(_DATA, compact)), cobs_decode, None)
    yield _compare(noise, cobs_decode, 0.1)
    yield _forged_row(noise)
    yield from (_two_threads_row("clean", byte_wire), _two_threads_row("every frame damaged", damaged))
    yield _noisy_serial_row()
    compiled = sdsc.backend()
    kernels.use("numpy")
    for config, wire in ((byte, byte_wire), (bit, bit_wire)):
        yield _compare(_encoding(f"numpy, {config.mode} mode, encode", config), slow_encode, 10)
        yield _compare(_decoding(f"numpy, {config.mode} mode, clean decode", wire), slow_decode, 10)
    yield _uart_row()
    kernels.use(compiled)
