from itertools import product
from random import Random

import numpy as np
import pytest
from bitarray import bitarray

from sdsc_stream import UncorrectableError, kernels
from sdsc_stream.codes import BinaryCode

from .. import reference
from ..support import IS_LONG_RUN, every, noise, to_bits


@pytest.mark.parametrize("n", [256, 257, 258, 480, 511, 512, 513, 1000, 4096, 8160, 65535, 65536])
def test_encoding_is_systematic_into_the_zero_coset(code_path, n):
    code = BinaryCode(n)
    assert n - code.k <= 8 * (n - 1).bit_length() + 88
    for message in (bitarray(code.k), ~bitarray(code.k), to_bits(noise(n))[: code.k]):
        word = code.encode(message)
        assert len(word) == n and reference.binary_sums(word) == (0, 0, 0, 0)
        assert code.decode(word) == message
        del word[code.parity_positions]
        assert word == message


def test_every_error_pattern_of_a_word(backend):
    code = BinaryCode(256)
    message = to_bits(noise(32))[: code.k]
    cases = list(product(map(bitarray, sorted(reference.indels(code.encode(message), (0, 1)))), range(258)))
    for slipped, flip in every(5, cases[::97] if backend == "numpy" else cases):
        received = slipped.copy()
        if flip < len(received):
            received.invert(flip)
        assert code.decode(received) == message


@pytest.mark.parametrize("n", [5, 9, 12])
def test_the_decoder_agrees_with_brute_force_on_every_input(code_path, n):
    words = [word for word in product((0, 1), repeat=n) if reference.binary_sums(word) == (0, 0, 0, 0)]
    nearest = {received: word for word in words for received in reference.error_ball(word, (0, 1))}
    for length in (n - 1, n, n + 1):
        for received in list(product((0, 1), repeat=length))[:: 13 if code_path == "numpy" else 1]:
            expected = bitarray(nearest[received]).tobytes() if received in nearest else None
            assert kernels.active.binary_correct(bitarray(received).tobytes(), 0, length, n) == expected


@pytest.mark.parametrize("n", [8160, 65536])
def test_errors_at_the_ends_of_long_words(code_path, n):
    code, random = BinaryCode(n), Random(n)
    for message in (bitarray(code.k), ~bitarray(code.k), to_bits(noise(n))[: code.k]):
        word = code.encode(message)
        for at, flip, inserted in product([0, random.randrange(n), n - 1], [0, n // 2, n - 2], ["", "0", "1"]):
            received = word[:at] + bitarray(inserted) + word[at + (not inserted) :]
            received.invert(flip)
            assert code.decode(received) == message


@pytest.mark.parametrize("n", range(12, 18 if IS_LONG_RUN else 14))
def test_every_coset_is_a_code_also_for_a_deletion_and_a_transposition(n):
    """Any two words that the errors can confuse differ in their sums. Below 12 bits, any two words at all do."""

    def outcomes(word):
        found = set()
        for short in (word[:i] + word[i + 1 :] for i in range(n)):
            found |= reference.substitutions(short, (0, 1))
            found |= {(*short[:j], short[j + 1], short[j], *short[j + 2 :]) for j in range(n - 2)}
        return found

    pairs = reference.pairs_with_one_key(product((0, 1), repeat=n), reference.binary_sums)
    assert pairs and all(outcomes(a).isdisjoint(outcomes(b)) for a, b in pairs)


def test_any_kind_of_bits_is_taken():
    code = BinaryCode(256)
    message = to_bits(noise(32))[: code.k]
    word = code.encode(message)
    for form in (bitarray(message, endian="little"), message.tolist(), np.array(message.tolist(), np.uint8)):
        assert code.encode(form) == word


def test_refusals(backend):
    code = BinaryCode(256)
    for n in (255, 65537):
        with pytest.raises(ValueError, match="from 256 to 65536"):
            BinaryCode(n)
    with pytest.raises(ValueError, match="must have 104 bits"):
        code.encode(bitarray(3))
    for received in (bitarray(254), to_bits(noise(32))):
        with pytest.raises(UncorrectableError):
            code.decode(received)
