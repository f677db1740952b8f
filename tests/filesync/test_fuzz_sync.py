"""A short run of the fuzzer's target for sync. `make fuzz` makes the long one."""

from random import Random

import pytest

from benchmarks.fuzz_sync import fuzz_sync


@pytest.mark.parametrize("seed", range(4))
def test_forged_messages_neither_escape_nor_pass_for_data(seed):
    random = Random(seed)
    for _ in range(200):
        fuzz_sync(random.randbytes(48))
