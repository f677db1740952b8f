"""The sums, written straight from their definitions, and every error pattern of a word."""

from collections import defaultdict
from itertools import combinations, pairwise


def binary_sums(bits):
    n, ones = len(bits), [i for i, bit in enumerate(bits, 1) if bit]
    return (
        len(ones) % 5,
        sum(ones) % (3 * n + 1),
        sum(i * (i + 1) // 2 for i in ones) % (3 * n**2 + 1),
        sum(i * (i + 1) * (2 * i + 1) // 6 for i in ones) % (3 * n**3 + 1),
    )


def label(word, q):
    n = len(word)
    moduli = 2 * q + 1, 2 * n * q + 1, 2 * n * n * q + 1
    sums = [sum(j**k * x for j, x in enumerate(word, 1)) % modulus for k, modulus in enumerate(moduli)]
    return (*sums, *binary_sums([1, *(b > a for a, b in pairwise(word))]))


def indels(word, alphabet):
    """The word itself, and all that one deletion or one insertion makes of it."""
    word = tuple(word)
    deleted = {word[:i] + word[i + 1 :] for i in range(len(word))}
    inserted = {(*word[:i], symbol, *word[i:]) for i in range(len(word) + 1) for symbol in alphabet}
    return {word} | deleted | inserted


def substitutions(word, alphabet):
    return {word} | {(*word[:i], symbol, *word[i + 1 :]) for i in range(len(word)) for symbol in alphabet}


def pairs_with_one_key(words, key):
    """Every two words that have the same key."""
    groups = defaultdict(list)
    for word in words:
        groups[key(word)].append(word)
    return [pair for group in groups.values() for pair in combinations(group, 2)]


def error_ball(word, alphabet):
    return sorted({changed for slipped in indels(word, alphabet) for changed in substitutions(slipped, alphabet)})
