from collections import Counter
from fractions import Fraction
from itertools import product
from math import comb

import pytest

from sdsc_stream.codes import bounds

from ..support import IS_LONG_RUN

LONGEST = 11 if IS_LONG_RUN else 8  # binary word that is tried by brute force


@pytest.mark.parametrize(("q", "n"), [(2, 2), (2, 3), (2, LONGEST), (3, 5), (4, 4), (5, 3)])
def test_ball_sizes_and_runs_match_brute_force(q, n):
    for word in product(range(q), repeat=n):
        r = bounds.runs(word)
        assert len(bounds.ball(word, q)) == bounds.ball_size(n, r, q)
        for s in (1, 2) if q == 2 else (1,):
            assert all(bounds.runs(y) in bounds.runs_in_ball(r, s) for y in bounds.ball(word, q, s))
    counts = Counter(map(bounds.runs, product(range(q), repeat=n - 1)))
    assert counts == {r: bounds.words_with_runs(n, r, q) for r in range(1, n)}


@pytest.mark.parametrize(("q", "n"), [(2, 3), (2, LONGEST), (3, 6), (4, 4)])
def test_the_single_weighting_covers_every_ball(q, n):
    weights = {y: bounds.single_weight(n, bounds.runs(y), q) for y in product(range(q), repeat=n - 1)}
    assert sum(weights.values()) == bounds.single_weight_sum(n, q)
    assert all(sum(map(weights.get, bounds.ball(word, q))) >= 1 for word in product(range(q), repeat=n))


@pytest.mark.parametrize(("n", "s"), [(3, 1), (LONGEST, 1), (5, 2), (LONGEST, 2), (LONGEST - 1, 3)])
def test_the_binary_weighting_covers_every_ball(n, s):
    weights = {y: bounds.binary_weight(n, bounds.runs(y), s) for y in product((0, 1), repeat=n - 1)}
    assert sum(weights.values()) == bounds.binary_weight_sum(n, s)
    assert all(sum(map(weights.get, bounds.ball(word, 2, s))) >= 1 for word in product((0, 1), repeat=n))


@pytest.mark.parametrize(
    ("bound", "arguments", "value"),
    [
        (bounds.single_weight_sum, (8, 2), 10.505),
        (bounds.single_weight_sum, (12, 2), 60.730),
        (bounds.single_weight_sum, (8, 3), 66.280),
        (bounds.single_bound, (8, 2), 35.6),
        (bounds.single_bound, (12, 2), 107.524),
        (bounds.single_bound, (8, 3), 233.7),
        (bounds.binary_weight_sum, (8, 1), 12.9),
        (bounds.binary_weight_sum, (12, 1), 63.758),
        (bounds.binary_weight_sum, (12, 2), 34.601),
        (bounds.binary_bound, (8, 1), 34.619),
        (bounds.binary_bound, (12, 1), 135.909),
        (bounds.binary_bound, (12, 2), 973.244),
    ],
)
def test_known_values(bound, arguments, value):
    assert isinstance(bound(*arguments), Fraction)
    assert round(float(bound(*arguments)), 3) == value


def test_the_closed_forms_are_at_least_the_sums():
    for n in range(6, 60):
        assert all(bounds.single_weight_sum(n, q) <= bounds.single_bound(n, q) for q in range(2, min(n, 9) + 1))
        assert all(bounds.binary_weight_sum(n, s) <= bounds.binary_bound(n, s) for s in range(1, min((n + 1) // 2, 5)))


def test_the_papers_lower_bound_on_balls_is_false():
    assert len(bounds.ball((0, 1, 0, 1, 0))) == 14 < 5 * comb(3, 1)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (bounds.single_bound, (5, 2)),
        (bounds.single_bound, (8, 9)),
        (bounds.binary_bound, (4, 2)),
        (bounds.binary_weight_sum, (4, 2)),
        (bounds.single_weight_sum, (2, 2)),
        (bounds.single_weight_sum, (10**6, 2)),
        (bounds.single_weight, (8, 8)),
        (bounds.ball_size, (8, 9)),
        (bounds.ball, ((0, 2), 2)),
        (bounds.words_with_runs, (8, 1, 1)),
    ],
)
def test_parameters_out_of_range_are_refused(function, arguments):
    with pytest.raises(ValueError, match="must be an int from"):
        function(*arguments)
