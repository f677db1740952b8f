"""A short run of the fuzzer's target for sync. `make fuzz` makes the long one."""

from hypothesis import given
from hypothesis import strategies as st

from benchmarks.fuzz_sync import fuzz_sync


@given(st.binary(min_size=20, max_size=64))
def test_forged_messages_neither_escape_nor_pass_for_data(choices):
    fuzz_sync(choices)
