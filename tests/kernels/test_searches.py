"""The C searches pass over many places at once. They must miss none, however long or lopsided the word is."""

from itertools import product
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels

from ..support import IS_LONG_RUN, SYMBOL_BITS, sample, to_bits, with_edits

pytestmark = pytest.mark.parametrize("code_path", ["avx2", "portable"], indirect=True)


def place(random, count):
    """Often near an end, where the sums are largest."""
    near = random.randrange(min(count, 12))
    return random.choice([near, count - 1 - near, random.randrange(count)])


@pytest.mark.parametrize("n", [9, 40, 300, 1024, 5000, 65536])
@pytest.mark.parametrize("symbols", [range(256), (0, 255), (0,) * 9 + (255,), (255,) * 9 + (0,)])
def test_the_q_ary_sweep_misses_no_place(code_path, n, symbols):
    random = Random(n)
    word = bytes(random.choices(symbols, k=n))
    label = kernels.active.qary_label(word, 256)
    for _ in range(3000 if IS_LONG_RUN else 150):
        received = bytearray(word)
        received[place(random, n)] = random.choice(symbols)
        if random.random() < 0.5:
            del received[place(random, n)]
        else:
            received.insert(place(random, n + 1), random.choice(symbols))
        assert kernels.active.qary_correct(bytes(received), n, 256, label) == word


@pytest.mark.parametrize("n", [24, 40, 64, 100])
def test_no_stride_of_the_sweep_passes_a_hit_while_its_sums_wrap(code_path, n):
    """The largest substitution, at the word's end, puts the sums at the true place close to half of their moduli.

    Symbols of 0 and 255 move them fastest, so they wrap just before it. `safe_steps` in sweep.c must stop there.
    """
    random = Random(n)
    for fill, value, last, at in product((0, 255), (0, 255), (0, 255), range(n - 2)):
        before, behind = bytes([fill] * at), random.randbytes(n - 2 - at)
        word = before + bytes([value]) + behind + bytes([last])
        label, changed = kernels.active.qary_label(word, 256), word[:-1] + bytes([255 - last])
        for received in (before + changed[at + 1 :], before + bytes([value]) + changed[at:]):
            assert kernels.active.qary_correct(received, n, 256, label) == word


@pytest.mark.parametrize("block_size", [64, 1024, 8192])
def test_any_two_edits_of_a_long_frame_are_found(code_path, mode, block_size):
    symbol, random = SYMBOL_BITS[mode], Random(block_size)
    data, frames = sample(sdsc.Config(mode, block_size), 300)
    bits = to_bits(b"")
    for frame in frames[:-1]:
        places = [place(random, 8 * len(frame) // symbol) for _ in range(2)]
        bits += with_edits(
            frame, symbol, [(at, random.choice(("delete", "insert", "change"))) for at in places], random
        )
    assert sdsc.decode((bits + to_bits(frames[-1])).tobytes()) == data
