from dataclasses import replace
from typing import Annotated

import pytest

import emulation
from emulation import InputError
from emulation.planning.selection import select, select_objective
from hostapps import Options
from hostapps.agent import OnlyWith
from tests.emulation.results.scripted import SILENT, star
from topologies import load


class Tunable(Options):
    gain: float = 1.0


TUNABLE = replace(SILENT, options=Tunable)


@pytest.mark.parametrize(
    ("delivery", "objective", "protocol"),
    [
        ("overlay", None, "overlay-price"),
        ("overlay", "max-min", "overlay-price"),
        ("multirate", None, "congestion-count"),
        ("multirate", "max-min", "stateless-maxmin"),
        ("single-rate", None, "tree-rem"),
        ("single-rate", "link-shares", "fair-share"),
    ],
)
def test_the_default_protocol_serves_the_delivery_and_aims_at_the_objective(
    delivery, objective, protocol
):
    selection = select(star(session={"delivery": delivery}, objective=objective))
    assert selection.protocol.name == selection.scenario.protocol.name == protocol
    assert selection.objective.name == (objective or "utility")


def test_a_protocol_that_cannot_serve_a_delivery_says_which_can():
    with pytest.raises(InputError, match="session 'stream' is overlay; use overlay-price"):
        select("five-flows", "tree-rem")
    with pytest.raises(InputError, match=r"use congestion-count or .*stateless-maxmin"):
        select("two-groups", "overlay-price")


def test_any_protocol_serves_a_session_of_one_receiver():
    scenario = load("forked-max-min", {"sessions.solo.delivery": "overlay"})
    assert select(scenario, "congestion-count").scenario.sessions[1].delivery == "multirate"


@pytest.mark.parametrize(
    ("protocol", "settings"),
    [("stateless-maxmin", {}), (None, {"protocol.name": "stateless-maxmin"})],
)
def test_a_replaced_protocols_own_options_go_with_it(protocol, settings):
    scenario = star(protocol={"name": "not-installed", "tuning": "paper", "own": 1})
    selection = select(scenario, protocol, settings)
    assert selection.scenario.protocol.options == {"tuning": "paper"}
    assert selection.objective.name == "max-min"
    assert selection.notes[0].endswith("not-installed: own")


def test_settings_apply_to_the_new_protocol_and_its_own_options_stay():
    old = star(protocol={"name": "other", "gain": 2})
    assert select(old, TUNABLE).options.gain == 1
    assert select(old, TUNABLE, {"Protocol.Gain": "3"}).options.gain == 3
    assert select(star(protocol={"name": "silent", "gain": 2}), TUNABLE).options.gain == 2


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("gian", "1", "protocol.gian: silent has no option 'gian'; did you mean 'gain'?"),
        ("xyz", "1", "protocol.xyz: silent has no option 'xyz'; choose from tuning, gain"),
        ("gain", "much", "protocol.gain: must be a valid number"),
        ("gain", ".inf", "protocol.gain: must be a"),
        ("tuning", "papr", "protocol.tuning: unknown value 'papr'; did you mean 'paper'?"),
    ],
)
def test_a_bad_option_is_named(key, value, message):
    with pytest.raises(InputError) as raised:
        select(star(), TUNABLE, {f"protocol.{key}": value})
    assert str(raised.value).startswith(message)


@pytest.mark.parametrize(
    ("given", "lacking"),
    [
        ({}, None),
        ({"gain": None}, None),
        ({"gain": 1}, "tuning: paper and marks: or"),  # Even at its default value.
        ({"gain": 2, "tuning": "paper"}, "marks: or"),
        ({"gain": 2, "tuning": "paper", "marks": "or"}, None),
    ],
)
def test_an_option_without_effect_is_accepted_with_a_note(given, lacking):
    class Marked(Options):
        marks: str = "sum"
        gain: Annotated[float | None, OnlyWith("tuning", "paper"), OnlyWith("marks", "or")] = 1

    selection = select(star(protocol={"name": "silent", **given}), replace(SILENT, options=Marked))
    assert selection.options.gain == given.get("gain", 1)
    expected = (f"protocol.gain has no effect without {lacking}",) if lacking else ()
    assert selection.notes == expected


def test_a_window_without_averaging_is_pointed_out_by_check_and_run(tmp_path):
    window = {"protocol.window": "1s"}
    note = "protocol.window has no effect without estimate: latest-average"
    assert emulation.check("five-flows", settings=window).notes == (note,)
    run = emulation.run(
        "five-flows", engine="sim", duration=1, settings=window, out=tmp_path / "run", plot=False
    )
    assert run.valid
    assert note in run.summary["warnings"]
    assert select("five-flows", None, {**window, "protocol.estimate": "latest-average"}).notes == ()


def test_an_own_protocol_under_a_bundled_name_is_pointed_out():
    assert "not the installed tree-rem" in select(star(), replace(SILENT, name="tree-rem")).notes[0]
    assert select("binary-tree-1", "tree-rem").notes == ()


def test_names_and_words_take_any_letter_case():
    selection = select(star(protocol={"name": "Congestion_Count", "Tuning": "Paper"}))
    assert (selection.protocol.name, selection.options.tuning) == ("congestion-count", "paper")


def test_an_unknown_protocol_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'tree-rem'"):
        select("binary-tree-1", "treerem")


def test_the_objective_follows_the_protocol_and_its_options():
    assert select_objective("forked-max-min")[1].name == "max-min"
    assert select_objective(star())[1].name == "utility"
    for name in (None, "utility"):
        _, objective = select_objective("binary-tree-1", name, {"protocol.kappa": "2"})
        assert objective.options["kappa"] == 2


def test_a_replaced_objectives_options_go_with_it():
    scenario = star(objective={"name": "ordered-lp", "weights": "equal"})
    assert select_objective(scenario, "max-min")[1].options == {}
    assert select_objective(scenario, "ordered-lp")[1].options == {"weights": "equal"}


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@pytest.mark.parametrize("gain", ["2.5", '"2.5"'])
def test_an_option_is_a_number_with_or_without_quotes(tmp_path, suffix, gain):
    links = '"links": [{"between": ["a", "b"], "capacity": 1}]'
    sessions = '"sessions": [{"name": "s", "source": "a", "receivers": ["b"]}]'
    keys = [links, sessions, f'"protocol": {{"gain": {gain}}}']
    path = tmp_path / f"scenario.{suffix}"
    path.write_text("\n".join(keys) if suffix == "yaml" else f"{{{', '.join(keys)}}}")
    assert select(path, TUNABLE).options.gain == 2.5
