from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream import UncorrectableError
from sdsc_stream.codes import QaryCode

from .. import reference
from ..support import IS_LONG_RUN, every, noise

SHAPES = {
    "zeros": bytes,
    "ones": lambda n: b"\xff" * n,
    "ramp": lambda n: bytes(i % 256 for i in range(n)),
    "sawtooth": lambda n: bytes(i % 3 * 127 for i in range(n)),
    "noise": noise,
}


def test_a_known_label(code_path):
    assert QaryCode(8).label([3, 1, 4, 1, 5, 9, 2, 255]) == (280, 2154, 16926, 0, 23, 79, 365)
    assert QaryCode(1024).label_bits == 125


@pytest.mark.parametrize(("q", "n"), [(2, 1), (2, 2), (2, 7), (3, 1), (3, 5), (4, 4), (7, 2)])
def test_every_error_pattern_of_every_small_word(backend, q, n):
    code = QaryCode(n, q)
    words = list(product(range(q), repeat=n))
    for word in every(5, words[::31]) if backend == "numpy" else every(1 if len(words) < 200 else 5, words):
        label = code.label(word)
        assert label == reference.label(word, q)
        for received in reference.error_ball(word, range(q)):
            assert code.decode(received, label) == bytes(word)


@pytest.mark.parametrize(("q", "n"), [(3, 7), (4, 6), (8, 4), *([(2, 15), (4, 8), (8, 5)] if IS_LONG_RUN else [])])
def test_words_with_one_label_form_a_code(q, n):
    def outcomes(word):
        return set().union(*(reference.substitutions(word[:i] + word[i + 1 :], range(q)) for i in range(n)))

    pairs = reference.pairs_with_one_key(product(range(q), repeat=n), lambda word: reference.label(word, q))
    assert pairs and all(outcomes(a).isdisjoint(outcomes(b)) for a, b in pairs)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_position_in_patterned_bytes(backend, shape):
    word = SHAPES[shape](20)
    code = QaryCode(len(word))
    label = code.label(word)
    for received in every(41 if backend == "numpy" else 1, reference.error_ball(word, (0, 127, 255))):
        assert code.decode(received, label) == word


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [985, 65536])
def test_long_words(code_path, shape, n):
    word, code = SHAPES[shape](n), QaryCode(n)
    label, cases = code.label(word), list(product([0, n // 3, n - 1], [0, n - 2], [b"", b"\xff"]))
    for at, flip, inserted in every(3 if code_path == "numpy" else 1, cases):
        received = bytearray(word[:at] + inserted + word[at + (not inserted) :])
        received[flip] ^= 0xFF
        assert code.decode(received, label) == word


@given(st.data())
def test_any_alphabet(code_path, data):
    q = data.draw(st.integers(2, 256))
    symbols = st.sampled_from([0, q // 2, q - 1]) | st.integers(0, q - 1)
    word = data.draw(st.lists(symbols, min_size=2, max_size=60))
    code, received = QaryCode(len(word), q), list(word)
    at = data.draw(st.integers(0, len(word) - 1))
    received[at : at + 1] = data.draw(st.lists(symbols, max_size=1)) + word[at : at + data.draw(st.integers(0, 1))]
    if len(received) != len(word) or received == word:
        received[data.draw(st.integers(0, len(received) - 1))] = data.draw(symbols)
    assert code.decode(received, code.label(word)) == bytes(word)


def test_arrays_are_taken_by_value():
    assert QaryCode(3).label(np.array([1, 2, 3], np.int64)) == QaryCode(3).label(b"\1\2\3")


def test_refusals(backend):
    code = QaryCode(8, 4)
    label = code.label(bytes(8))
    for call in (
        lambda: QaryCode(0),
        lambda: QaryCode(8, 257),
        lambda: code.label(bytes(7)),
        lambda: code.label([4] * 8),
        lambda: code.decode(bytes(8), label[:6]),
        lambda: code.decode(bytes(8), (9, *label[1:])),
    ):
        with pytest.raises(ValueError, match=r"must|not a label"):
            call()
    for received in (bytes(6), b"\3\1\3\1\3\1\3\1"):
        with pytest.raises(UncorrectableError):
            code.decode(received, label)
