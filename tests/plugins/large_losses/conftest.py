import pytest

from tests.plugins.large_losses.worlds import files, joined


@pytest.fixture(scope="session")
def partners():
    return joined(*files())
