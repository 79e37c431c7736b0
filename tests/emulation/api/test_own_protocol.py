import math
import runpy

import pytest

import emulation
from emulation import InputError
from hostapps import Utility
from tests.docs import python_blocks
from topologies import Scenario, load, to_yaml

EXAMPLE = python_blocks("guides/own-protocol.md")[0]


@pytest.fixture
def offers(tmp_path):
    # Named after a module that nodes import, which it must not shadow.
    path = tmp_path / "my protocols" / "random.py"
    path.parent.mkdir()
    path.write_text(EXAMPLE)
    return path


def shared_link(utility="log", **keys):
    """Max-min gives the group 0.5 Mbit/s, and the other session the remaining 1.5."""
    capacities = {("s", "r"): 2, ("r", "a"): 0.5, ("r", "b"): 5}
    return Scenario(
        defaults={"receiver": {"utility": utility}},
        links=[{"between": ends, "capacity": capacity} for ends, capacity in capacities.items()],
        sessions=[
            {"name": "group", "source": "s", "delivery": "single-rate", "receivers": ["a", "b"]},
            {"name": "solo", "source": "s", "delivery": "single-rate", "receivers": ["b"]},
        ],
        **{"duration": "8s", "packet_size": 500, **keys},
    )


def assert_max_min(run):
    assert (run.summary["protocol"], run.summary["objective"]) == ("offers", "max-min")
    assert run.receivers["measured_mbps"].tolist() == pytest.approx([0.5, 0.5, 1.5], rel=0.05)


def test_the_example_is_short_and_finds_max_min_rates(offers):
    assert len(EXAMPLE.splitlines()) < 60
    assert_max_min(emulation.run(shared_link(), engine="sim", protocol=str(offers), plot=False))


@pytest.mark.mininet
def test_the_example_runs_on_mininet_with_a_capture_and_a_command(offers, emulate):
    hello = emulation.Command("a", ["echo", "{b}"])
    run = emulate(shared_link(), protocol=offers, pcap=["a-r"], commands=[hello])
    assert_max_min(run)
    assert run.summary["captures"] == [{"link": ["r", "a"], "file": "r-a.pcap"}]
    assert (run.folder / "r-a.pcap").stat().st_size > 100_000
    assert run.summary["commands"][0]["output"].strip() == "10.0.0.3"


@pytest.mark.mininet
def test_an_object_that_no_module_holds_runs_on_mininet(offers, emulate):
    protocol = runpy.run_path(str(offers))["PROTOCOL"]
    run = emulate(shared_link(duration="1s"), protocol=protocol)
    assert run.receivers["measured_mbps"].min() > 0.05


def test_an_entry_point_gives_a_name_and_a_broken_one_hides_nothing(offers, monkeypatch):
    offers.rename(offers.with_name("installed_offers.py"))
    package = offers.parent / "offers-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: offers\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[faircast.protocols]\noffers = installed_offers:PROTOCOL\nbroken = absent:PROTOCOL\n"
    )
    monkeypatch.syspath_prepend(offers.parent)
    assert {"offers", "tree-rem"} <= set(emulation.catalog().protocols)
    assert emulation.check(shared_link(protocol="offers")).objective == "max-min"
    with pytest.raises(InputError, match="cannot load the protocol 'broken'"):
        emulation.check(shared_link(protocol="broken"))


def test_a_scenario_never_causes_code_to_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "code_file.py").write_text("open('ran', 'w').close()\n" + EXAMPLE)
    for name in ("code_file.py", str(tmp_path / "code_file.py"), "code_file", "code_file:PROTOCOL"):
        (tmp_path / "s.yaml").write_text(to_yaml(shared_link(protocol=name)))
        for command in (emulation.check, emulation.solve, emulation.run):
            with pytest.raises(InputError, match=r"--protocol FILE\.py"):
                command("s.yaml")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("x = 1\nprint 'old'\n", "line 2: Missing parentheses"),
        ("x = 1\n\nimport absent\n", "line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)\n", "line 1: SystemExit"),
        ("PROTOCOL = 3\n", "it must define PROTOCOL"),
        (EXAMPLE.replace('("single-rate",)', '("singlerate",)'), "`deliveries` must be a tuple"),
        (EXAMPLE.replace('("single-rate",)', '("single-rate")'), "`deliveries` must be a tuple"),
    ],
)
def test_a_broken_file_is_bad_input(tmp_path, code, cause):
    (tmp_path / "p.py").write_text(code)
    with pytest.raises(InputError, match=f"p.py: {cause}"):
        emulation.run(shared_link(), protocol=tmp_path / "p.py")


class Root(Utility):
    def value(self, rate_mbps):
        return 2 * math.sqrt(rate_mbps)

    def marginal(self, rate_mbps):
        return 1 / math.sqrt(rate_mbps)


def test_an_own_utility_reaches_optimum_and_agents_and_its_saved_run_still_opens():
    # On 2 Mbit/s, 2 / sqrt(group) = 1 / sqrt(solo).
    scenario = load(shared_link(Root(), duration="20s"), {"links.r-a.capacity": 5})
    run = emulation.run(scenario, engine="sim", plot=False)
    assert run.receivers["optimal_mbps"].tolist() == pytest.approx([1.6, 1.6, 0.4], rel=1e-3)
    assert run.summary["worst_error"] < 0.1
    assert emulation.load_run(run.folder).scenario.duration_s == 20
    for command in (emulation.check, emulation.run):
        with pytest.raises(InputError, match="was a Python object"):
            command(run.folder / "scenario.yaml")
