import pytest

import emulation
from tests.emulation.engines.mininet.fixed_rate import UNICAST
from tests.emulation.reporting.cases import TROUBLED
from tests.emulation.results.test_delay_and_loss import flood, simulate


@pytest.fixture(scope="session")
def troubled(tmp_path_factory):
    """A real run with hostile names, a crash and a failed link."""
    return emulation.run(TROUBLED, engine="sim", out=tmp_path_factory.mktemp("troubled"))


@pytest.fixture(scope="session")
def flooded(tmp_path_factory):
    """A real run whose source sends twice what its link carries."""
    return simulate(**flood(UNICAST, duration=4), out=tmp_path_factory.mktemp("flooded"))
