from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream.codes import erasure

from ..support import noise


@given(st.data())
def test_k_shards_fill_any_k_holes_of_a_row_each(code_path, data):
    width = data.draw(st.integers(1, 50))
    lengths = data.draw(st.lists(st.integers(1, width), min_size=1, max_size=erasure.MAX_ROWS))
    original = noise(sum(lengths))
    pieces = [range(sum(lengths[:i]), sum(lengths[: i + 1])) for i in range(len(lengths))]
    holes = data.draw(st.lists(st.sampled_from(pieces), min_size=1, max_size=erasure.MAX_SHARDS, unique=True))
    numbers = data.draw(st.permutations(range(erasure.MAX_SHARDS)))[: len(holes)]
    damaged = bytes(0 if any(i in hole for hole in holes) else byte for i, byte in enumerate(original))

    assert erasure.can_fill(holes, width, len(numbers))
    assert erasure.fill(damaged, holes, width, {k: erasure.shard(original, width, k) for k in numbers}) == original


def test_holes_in_one_column_need_a_shard_each():
    assert not erasure.can_fill([range(2), range(11, 13)], 10, 1)
    assert erasure.can_fill([range(2), range(12, 14)], 10, 1)
