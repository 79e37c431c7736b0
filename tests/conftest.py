import signal
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

import emulation
from emulation.results import folder
from tests import machine

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A job that a shell put in the background ignores SIGINT, and so would all that tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _runs_stay_out_of_the_checkout(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folder, "DEFAULT_ROOT", tmp_path_factory.mktemp("runs"))
        yield


@pytest.fixture(autouse=True)
def _real_packets_wait_for_a_quiet_machine(request):
    marker = request.node.get_closest_marker
    if marker("mininet") and not marker("untimed"):
        machine.wait_unless_lately_quiet()


@pytest.fixture
def emulate(tmp_path):
    """`emulation.run` on Mininet, repeated if the run says that the machine disturbed it."""
    numbers = count(1)

    def run_until_valid(scenario, **arguments):
        for _ in machine.attempts():
            out = tmp_path / f"run-{next(numbers)}"
            run = emulation.run(scenario, **{"out": out, "plot": False, **arguments})
            if run.valid:
                return run
        pytest.fail(f"no run was valid; the last: {run.summary['faults']}")

    return run_until_valid
