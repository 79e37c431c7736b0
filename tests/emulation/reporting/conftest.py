import pytest

import emulation
from tests.emulation.reporting.cases import TROUBLED


@pytest.fixture(scope="session")
def troubled(tmp_path_factory):
    """A real run with hostile names, a crash and a failed link."""
    return emulation.run(TROUBLED, engine="sim", out=tmp_path_factory.mktemp("troubled"))
