from pathlib import Path

import pytest
from families import forced_cuts
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Published tables and inputs, whose licences keep them out of this repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the folder of published reference data, ../shared")
    return folder


@pytest.fixture
def with_cuts():
    """Module intersection on every spanning cut, whether or not it pays."""
    with forced_cuts():
        yield
