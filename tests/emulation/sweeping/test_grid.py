import numpy as np
import pytest

import emulation
from emulation import InputError
from emulation.engines.mininet.namespaces.launch import unpack
from emulation.sweeping.folder import default_folder, locked_folder, read_plan
from emulation.sweeping.grid import make_grid
from emulation.sweeping.values import label, read_seeds, read_values
from hostapps import Utility
from hostapps.protocols import find_protocol


def grid(vary, seeds=None, *, engine="sim", protocol=None, **settings):
    return make_grid("forked-max-min", vary, seeds, engine, protocol, settings)


class Power(Utility):
    def __init__(self, exponent):
        self.exponent = exponent

    def value(self, rate_mbps):
        return rate_mbps**self.exponent

    def marginal(self, rate_mbps):
        return self.exponent * rate_mbps ** (self.exponent - 1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (" 1Mbit , 2Mbit", ["1Mbit", "2Mbit"]),
        ("[],[{at: 1s, crash: h1}],null", ["[]", "[{at: 1s, crash: h1}]", "null"]),
        ("'a,b',\"c,\\\"[\",O'Hare,d'Or", ["'a,b'", '"c,\\"["', "O'Hare", "d'Or"]),
    ],
)
def test_values_are_split_at_commas_outside_brackets_and_quotes(text, values):
    assert list(read_values("key", text)) == values


def test_labels_are_the_same_in_every_process():
    values = [np.float64(0.5), None, True, [1, "a"], Power(0.5), find_protocol("tree-rem")]
    labels = ["0.5", "null", "true", '[1, "a"]', "Power(exponent=0.5)", "tree-rem"]
    assert list(map(label, values)) == labels


@pytest.mark.parametrize(
    ("given", "seeds"),
    [
        ("3", [1, 2, 3]),
        (2, [1, 2]),
        ("0-2, 7", [0, 1, 2, 7]),
        ("4..5", [4, 5]),
        ("7-7", [7]),
        (np.arange(2), [0, 1]),
    ],
)
def test_seeds(given, seeds):
    assert read_seeds(given) == seeds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"control_loss": "0,5%,200%"}}, r"control_loss: .*\(with control_loss=200%\)"),
        ({"vary": {"protocol": "stateless-maxmin,tree-rem"}}, "tree-rem serves single-rate"),
        ({"vary": {"defaults.receiver.min": "0,2"}}, r"\(with defaults.receiver.min=2\)"),
        ({"vary": {"contrl_loss": [0]}}, "did you mean 'control_loss'"),
        ({"vary": {"protocol": "absent.py"}}, "no such protocol file"),
        ({"vary": {"control_loss": "0,,1%"}}, "a value is missing"),
        ({"vary": {"control_loss": []}}, "a value is missing"),
        ({"vary": {"control_loss": 0.1}}, "expected a list"),
        ({"vary": {"control_loss": "1%,1%"}}, "1% is given twice"),
        ({"vary": {"Seed": "1,2"}}, "--seeds"),
        ({"vary": {"duration": "1s,2s"}, "settings": {"Duration": "1s"}}, "gives it too"),
        ({"vary": {"protocol.name": "tree-rem"}, "protocol": "tree-rem"}, "--protocol gives"),
        ({"vary": {"packet_size": range(500, 1500)}, "seeds": 1000}, "1,000,000 runs"),
        ({"seeds": 2, "settings": {"seed": 1}}, "--set gives the seed too"),
        *(({"seeds": s}, "--seeds: expected") for s in ("0", "", "3-1,4", "a", -1, [0.5], [])),
        ({"seeds": "1-3,2"}, "2 is given twice"),
        ({"seeds": "1-999999999999"}, "at most 100,000"),
        ({"jobs": 0}, "--jobs"),
        ({"timeout": "5"}, "--timeout"),
        ({"engine": "simm"}, "did you mean 'sim'"),
    ],
)
def test_a_fault_anywhere_in_the_grid_is_found_before_anything_runs(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        emulation.sweep("forked-max-min", out=tmp_path / "out", **{"engine": "sim", **arguments})
    assert not (tmp_path / "out").exists()


def test_every_protocol_gets_the_other_settings():
    vary = {"protocol.tuning": "auto,paper", "protocol": "fair-share,congestion-count"}
    choices = [unpack(point.experiment)[0].protocol for point in grid(vary).points]
    assert [(choice.options["tuning"], choice.name) for choice in choices] == [
        (tuning, name)
        for tuning in ("auto", "paper")
        for name in ("fair-share", "congestion-count")
    ]


def test_values_that_make_no_difference_get_a_note():
    (note,) = grid({"links.s-a.capacity": "2Mbit,3Mbit,2000kbit"}).notes
    assert note == "links.s-a.capacity=2000kbit is the same experiment as links.s-a.capacity=2Mbit"
    assert not grid({"defaults.receiver.utility": [Power(0.5), Power(0.7)]}).notes


def test_the_default_folder_depends_on_the_grid_alone():
    vary = {"control_loss": "0,1%"}
    assert default_folder(grid(vary, 2)) == default_folder(grid(vary, "1,2"))
    others = [grid(vary, 2), grid(vary, 3), grid(vary, 2, duration="1s"), grid({}, 2)]
    assert len(set(map(default_folder, others))) == 4


@pytest.fixture
def begun(tmp_path):
    with locked_folder(tmp_path, grid({"control_loss": "1%,2%"}, 2)):
        (tmp_path / "runs" / "001-seed-1").mkdir()
    return tmp_path


def test_a_sweep_may_gain_values_and_seeds_and_its_runs_keep_their_folders(begun):
    with locked_folder(begun, grid({"control_loss": "0,2%,1%"}, "0-2")) as plan:
        assert [point.number for point in plan.points] == [3, 2, 1]
    assert read_plan(begun) == plan


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        ({"control_loss": "1%,3%"}, {}, "it also has control_loss=2%"),
        ({"control_loss": "1%,2%"}, {"seeds": 1}, "it also has the seed 2"),
        ({"control_loss": "1%,2%"}, {"engine": "mininet"}, "its engine is sim"),
        ({"control_loss": "1%,2%,3%"}, {"duration": "1s"}, "its settings"),
        ({"control_loss": "1%,2%", "duration": "1s"}, {}, "it varies control_loss"),
    ],
)
def test_another_grid_is_refused_and_changes_nothing(begun, vary, more, message):
    before = read_plan(begun)
    with (
        pytest.raises(InputError, match=message),
        locked_folder(begun, grid(vary, **{"seeds": 2} | more)),
    ):
        pass
    assert read_plan(begun) == before


def test_an_edited_protocol_is_another_experiment(tmp_path):
    fingerprints = set()
    for edit in ("", "", "GAIN = 2"):
        (tmp_path / "p.py").write_text(f"from hostapps.protocols.fair_share import *\n{edit}")
        fingerprints.add(grid({}, protocol=tmp_path / "p.py").points[0].fingerprint)
    assert len(fingerprints) == 2


def test_two_sweeps_cannot_use_one_folder_at_once(tmp_path):
    with (
        locked_folder(tmp_path, grid({})),
        pytest.raises(InputError, match="another sweep is using"),
    ):
        emulation.sweep("forked-max-min", engine="sim", out=tmp_path)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    for out, message in (
        (tmp_path, "no sweep to resume"),
        (tmp_path / "table.csv", "cannot write"),
    ):
        with pytest.raises(InputError, match=message):
            emulation.sweep("forked-max-min", engine="sim", out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
