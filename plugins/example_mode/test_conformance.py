"""Copy this file beside your own mode, and change the name."""

import pytest

from sdsc_stream.lab.conformance import CHECKS


@pytest.mark.parametrize("check", CHECKS)
def test_conformance(check):
    check("checksum")
