"""A scenario that exists is sound."""

import math
import pickle

import pytest

from hostapps.utility import Utility
from topologies import InputError, Link, Receiver, Scenario, Session, load, to_yaml

DIAMOND = [("s", "a"), ("s", "b"), ("a", "c"), ("b", "c"), ("c", "h1"), ("c", "h2"), ("x", "y")]


def build(receivers=("h1", "h2"), session=None, ends=DIAMOND, **keys):
    sessions = [{"name": "tv", "source": "s", "receivers": list(receivers), **(session or {})}]
    links = [{"between": pair, "capacity": 10} for pair in ends]
    return Scenario(**{"links": links, "sessions": sessions, **keys})


def refusal(*arguments, **keys):
    with pytest.raises(InputError) as caught:
        build(*arguments, **keys)
    return str(caught.value)


def test_a_few_lines_of_python_build_a_scenario():
    scenario = Scenario(
        defaults={"link": {"delay": "2ms"}, "receiver": {"max": "3Mbit"}},
        links=[
            Link(between=("s", 1), capacity="4Mbit"),
            Link(between=(1, "h"), capacity=2, delay=0),
        ],
        sessions=[Session(name="tv", source="s", receivers=[1, Receiver(host="h", parent=1)])],
        protocol="overlay-price",
    )
    assert scenario.nodes == ["s", "1", "h"]
    assert [link.delay_s for link in scenario.links] == [0.002, 0]
    assert [r.max_mbps for r in scenario.sessions[0].receivers] == [3, 3]
    assert scenario.protocol.name == "overlay-price"
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wieght": 2}, ".wieght: unknown key 'wieght'; did you mean 'weight'?"),
        ({"host": "H1"}, ".host: unknown node 'H1'; did you mean 'h1'?"),
        ({"host": "y"}, ".host: 'y' is unreachable: no links lead there from 's'"),
        ({"host": "s"}, ".host: 's' is the source"),
        ({"host": "h2"}, ".host: 'h2' is a receiver of 'tv' twice"),
        ({"host": " "}, ".host: a name cannot be empty"),
        ({"host": "a\nb"}, ".host: the name 'a\\nb' holds a control character"),
        ({"host": False}, ".host: expected a name, not False"),
        ({"parent": "h1"}, ".parent: the parents form a cycle: h1 -> h1"),
        ({"parent": "c"}, ".parent: the parent 'c' is neither the source nor a receiver"),
        ({"via": ["a"]}, ".via: no link joins 'a' and 'h1'"),
        ({"via": ["a", "q"]}, ".via: unknown node 'q'"),
        ({"via": ["a", "c", "b", "c"]}, ".via: the route passes 'c' twice"),
        ({"via": ["s", "a", "c"]}, ".via: the route passes 's' twice; `via` lists only the nodes"),
        ({"via": "a"}, ".via: expected a list, not 'a'"),
        ({"min": 3, "max": 2}, ".min: the min of 'h1', 3Mbit, is above its max, 2Mbit"),
        ({"min": -1}, ".min: must be at least 0"),
        ({"max": 0}, ".max: must be more than 0"),
        ({"weight": math.inf}, ".weight: must be finite"),
        ({"weight": math.nan}, ".weight: cannot read nan"),
        ({"join": "5s", "leave": "5s"}, ".leave: leave (5s) must come after join (5s)"),
        ({"utility": "alpha-fair"}, ".utility: `alpha-fair` needs `alpha`"),
        ({"alpha": 2}, ".alpha: `alpha` applies only with utility: alpha-fair"),
        (
            {"utility": "mindelay"},
            ".utility: unknown utility 'mindelay'; did you mean 'min-delay'?",
        ),
    ],
)
def test_a_bad_receiver_is_named_with_its_cause(keys, message):
    found = refusal(["h2", {"host": "h1", **keys}])
    assert found.startswith(f"Scenario.sessions[0].receivers[1]{message}")


@pytest.mark.parametrize(
    ("receivers", "session", "cause"),
    [
        ([], {}, "receivers: needs at least one entry"),
        (["h1"], {"source": "z"}, "source: unknown node 'z'"),
        (["h1"], {"delivery": "multi-rate"}, "did you mean 'multirate'?"),
        (["h1"], {"max_degree": 3}, "applies only with tree: nearest"),
        (["h1"], {"delivery": "multirate", "tree": "nearest"}, "only with delivery: overlay"),
        (["h1"], {"layers": [1, 0]}, "layers[1]: must be more than 0"),
        (["h1"], {"layers": [1] * 256}, "at most 255 entries"),
        ([{"host": "h1", "min": 3}], {"layers": [1, 1]}, "above all layers together, 2Mbit"),
        ([{"host": "h1", "parent": "s"}], {"delivery": "multirate"}, "only to overlay delivery"),
        ([{"host": "h1", "parent": "s"}], {"tree": "nearest"}, "`parent` cannot apply"),
        ([{"host": "h1", "via": ["a", "c"]}], {"tree": "nearest"}, "`via` cannot apply"),
        (
            [
                {"host": "a", "parent": "h1"},
                {"host": "h1", "parent": "h2"},
                {"host": "h2", "parent": "h1"},
            ],
            {},
            "receivers[1].parent: the parents form a cycle: h1 -> h2 -> h1",
        ),
    ],
)
def test_a_bad_session(receivers, session, cause):
    assert cause in refusal(receivers, session)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ends": [*DIAMOND, ("a", "s")]}, "links[7].between: 'a' and 's' are linked twice"),
        ({"ends": [*DIAMOND, ("a", "a")]}, "cannot join 'a' to itself"),
        ({"ends": [("s", "a", "b")]}, "expected two nodes"),
        ({"links": [{"between": ["s", "h1"]}]}, "links[0]: the key 'capacity' is missing"),
        ({"links": [{"between": ["s", "h1"], "bw": 1}]}, "did you mean 'capacity'?"),
        ({"sessions": [{"name": "tv", "source": "s", "receivers": ["a"]}] * 2}, "named 'tv'"),
        ({"events": [{"at": "1s"}]}, "either `link` and `capacity`"),
        ({"events": [{"at": "1s", "link": ["s", "a"]}]}, "either `link` and `capacity`"),
        (
            {"events": [{"at": "1s", "crash": "a", "capacity": 1}]},
            "`crash`, `leave` and `join` alone",
        ),
        ({"events": [{"at": "1s", "crash": "h3"}]}, "events[0].crash: unknown node 'h3'"),
        ({"events": [{"at": "1s", "crash": "a"}, {"at": "2s", "crash": "a"}]}, "crashes twice"),
        (
            {"events": [{"at": "1s", "link": ["s", "c"], "capacity": 1}]},
            "no link joins 's' and 'c'",
        ),
        ({"events": [{"at": "1s", "link": ["s", "a"], "capacity": 1}] * 2}, "changes twice"),
        ({"cross_traffic": [{"source": "s", "destination": "y", "rate": 1}]}, "unreachable"),
        ({"tcp_flows": [{"source": "s", "destination": "s"}]}, "cannot send to itself"),
        ({"tcp_flows": [{"source": "q", "destination": "s"}]}, "source: unknown node 'q'"),
        ({"utilization": 0}, "utilization: must be more than 0"),
        ({"duration": 20}, "needs its unit"),
        ({"packet_size": 1500.5}, "must be a whole number"),
        ({"format": 2}, "reads format 1, not 2"),
        ({"defaults": {"links": {}}}, "defaults.links: unknown key 'links'; did you mean 'link'?"),
        ({"defaults": {"link": {"capacity": "-1"}}}, "defaults.link.capacity: must be more than 0"),
        ({"defaults": {"receiver": {"alpha": 0}}}, "defaults.receiver.alpha: must be more than 0"),
        ({"defaults": {"receiver": {"parent": "h9"}}}, "'h9' is in no session"),
    ],
)
def test_a_bad_scenario(keys, cause):
    assert cause in refusal(**keys)


def test_only_multicast_routes_must_form_a_tree():
    receivers = [{"host": "h1", "via": ["a", "c"]}, {"host": "h2", "via": ["b", "c"]}]
    assert build(receivers).sessions[0].receivers[1].via == ("b", "c")
    assert "'c' is entered from 'b' for 'h2'" in refusal(receivers, {"delivery": "multirate"})


def test_a_via_that_crosses_a_default_route_is_refused():
    ends = [("s", "c"), *DIAMOND]
    found = refusal([{"host": "h1", "via": ["a", "c"]}, "h2"], {"delivery": "single-rate"}, ends)
    assert "receivers[0].via: the routes of a multicast session must form a tree" in found


def test_a_route_may_be_as_long_as_the_ttl_allows():
    line = [("s", 1), *((hop, hop + 1) for hop in range(1, 256)), ("s", "h")]
    assert build([255], ends=line).sessions[0].receivers[0].host == "255"
    assert "has 256 hops" in refusal([256], ends=line)
    assert "has 256 hops" in refusal([255, {"host": "h", "parent": 255}], ends=line)


def test_defaults_reach_only_the_entries_that_they_suit():
    scenario = build(
        defaults={"receiver": {"utility": "alpha-fair", "alpha": 3, "parent": "h1", "max": 5}},
        sessions=[
            {"name": 1, "source": "s", "receivers": ["h1", {"host": "h2", "utility": "log"}]},
            {"name": 2, "source": "s", "receivers": ["h1", "h2"], "delivery": "multirate"},
            {"name": 3, "source": "s", "receivers": ["h1", "h2"], "tree": "nearest"},
            {"name": 4, "source": "s", "receivers": ["a", {"host": "h2", "max": None}]},
        ],
    )
    last = [session.receivers[1] for session in scenario.sessions]
    assert scenario.sessions[0].receivers[0].parent is None
    assert [r.parent for r in last] == ["h1", None, None, None]
    assert [r.alpha for r in last] == [None, 3, 3, 3]
    assert [r.max_mbps for r in last] == [5, 5, 5, None]


def test_a_changed_copy_is_checked():
    assert build().model_copy(update={"duration_s": 3.0}).duration_s == 3
    with pytest.raises(InputError, match="unknown node 'h1'"):
        build().model_copy(update={"links": build().links[:2]})


class Saturating(Utility):
    def value(self, rate_mbps):
        return -math.exp(-rate_mbps)

    def marginal(self, rate_mbps):
        return math.exp(-rate_mbps)


def test_a_utility_object_is_weighted_and_survives_settings():
    scenario = load(build([{"host": "h1", "utility": Saturating(), "weight": 2}]), {"seed": 4})
    utility = scenario.sessions[0].receivers[0].utility_function()
    assert utility.marginal(1) == -utility.value(1) == pytest.approx(2 / math.e)
    assert utility.demand_mbps(2 / math.e) == pytest.approx(1)


def test_a_saved_utility_object_is_named_but_never_stood_in_for(write):
    text = to_yaml(build([{"host": "h1", "utility": Saturating()}]))
    assert f"python:{__name__}.Saturating" in text
    with pytest.raises(InputError, match=r"receiver 'h1'.*was a Python object"):
        load(write("saved.yaml", text)).sessions[0].receivers[0].utility_function()


@pytest.mark.parametrize(
    ("value", "marginal", "cause"),
    [
        (lambda x: x * x, lambda x: 2 * x, "strictly concave"),
        (lambda x: -x * x, lambda x: -2 * x, "must increase"),
        (math.log, lambda x: 2 / x, "the slope of value()"),
    ],
)
def test_a_utility_object_of_the_wrong_shape_is_refused(value, marginal, cause):
    methods = {"value": staticmethod(value), "marginal": staticmethod(marginal)}
    assert cause in refusal([{"host": "h1", "utility": type("Wrong", (Utility,), methods)()}])
