"""A short run of the fuzzer's target for sidecars. `make fuzz` makes the long one."""

from hypothesis import given
from hypothesis import strategies as st

from benchmarks.fuzz_sidecar import fuzz_sidecar


@given(st.binary(min_size=20, max_size=96))
def test_a_forged_sidecar_never_costs_data(choices):
    fuzz_sidecar(choices)
