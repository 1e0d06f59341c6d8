"""Fixtures that tests of all areas share."""

from functools import cache
from pathlib import Path

import pytest

from sbc_offline import examples
from sbc_ros import load_certificate

DATA = Path(__file__).parent / "data"


@cache
def _certificate(name):
    stored = DATA / f"{name}.certificate.yaml"
    return load_certificate(stored if stored.exists() else examples.certificate_path(name))


@pytest.fixture(scope="session")
def certificates():
    """A function from a name to its checked certificate: an example, or one in test/data."""
    return _certificate
