import select
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import sdsc_stream.plugins.pyserial
import serial

import sdsc_stream as sdsc

from ..links import null_modem
from ..support import noise
from .noisy import Unplugged

pytestmark = pytest.mark.usefixtures("no_leaks")


def port(name, link_timeout=10, **options):
    return serial.serial_for_url(
        f"sdsc://{name}?config=duplex&link_timeout={link_timeout}", **{"timeout": 60, **options}
    )


def test_both_directions_survive_damage_and_an_outage():
    def exchange(name, seed):
        with port(name) as end:
            end.write(noise(100_000, seed))
            end.flush()
            assert end.out_waiting == 0 and end.stats.resent
            return end.read(100_000)

    with null_modem(Unplugged) as names, ThreadPoolExecutor() as pool:
        assert list(pool.map(exchange, names, [0, 1])) == [noise(100_000, 1), noise(100_000, 0)]


def test_select_reset_and_the_peers_end():
    with null_modem() as (left, right), port(right, timeout=0.1) as far:
        with port(left) as near:
            near.write(b"old")
            near.flush()
            far.reset_input_buffer()
            assert not select.select([far], [], [], 0.1)[0]
            near.write(b"new")
        assert select.select([far], [], [], 5)[0] and far.in_waiting == 3
        assert (far.read(9), far.read(9)) == (b"new", b"")


def test_a_dead_line_is_a_serial_exception_everywhere(clock):
    with null_modem(partial(Unplugged, after=0, seconds=99)) as (left, _):
        near = port(left, link_timeout=1, write_timeout=0.05)
        with pytest.raises(serial.SerialTimeoutException):
            near.write(bytes(200_000))
        for call in (near.read, near.flush, partial(near.write, b"x"), near.close):
            with pytest.raises(serial.SerialException, match="not answered") as caught:
                call()
            assert isinstance(caught.value, sdsc.LinkError)
        assert not near.is_open


def test_a_peer_that_restarts_is_an_error():
    with null_modem() as (left, right), port(right) as far:
        with port(left) as near:
            near.write(b"one")
        assert far.read(3) == b"one"
        with pytest.raises(sdsc.LinkError, match="restarted"), port(left) as near:
            near.write(b"two")
            far.read(3)


def test_a_port_with_no_peer_and_nothing_written_closes():
    with port("loop://", link_timeout=600) as lonely:
        while not lonely.stats.frames:  # it hears its own greeting, which is no sign of a peer
            time.sleep(0.01)
        assert lonely.in_waiting == 0
    assert not lonely.is_open
