import pytest

from topologies import InputError, load


@pytest.fixture(params=["file", "object"])
def source(request):
    return "five-flows" if request.param == "file" else load("five-flows")


def test_text_is_read_as_in_a_file(source):
    options = {"step": "1e-3", "rounds": "7", "fast": "true", "label": '"7"', "zones": "[[1, no]]"}
    scenario = load(source, {f"protocol.{key}": text for key, text in options.items()})
    assert scenario.protocol.name == "overlay-price"
    assert scenario.protocol.options == {
        "step": 0.001,
        "rounds": 7,
        "fast": True,
        "label": "7",
        "zones": [[1, "no"]],
    }


@pytest.mark.parametrize(
    "key", ["links.1.capacity", "links[1].capacity", "links.r1-h1.capacity", "Links.h1-r1.CAPACITY"]
)
def test_a_link_by_index_or_ends(source, key):
    links = load(source, {key: "500kbit"}).links
    assert [link.capacity_mbps for link in links[:3]] == [6, 0.5, 8]


def test_names_wildcards_defaults_and_removal(source):
    settings = {
        "sessions.stream.receivers.h3.weight": 2,
        "sessions.*.receivers.*.min": "0.5",
        "defaults.link.delay": "7ms",
        "defaults.receiver.max": "null",
        "sessions.0.receivers.h5": None,
        "events": "[{at: 3s, crash: h4}]",
    }
    scenario = load(source, settings)
    receivers = scenario.sessions[0].receivers
    assert [r.weight for r in receivers] == [1, 1, 2, 1]
    assert {(r.min_mbps, r.max_mbps) for r in receivers} == {(0.5, None)}
    assert {link.delay_s for link in scenario.links} == {0.007}
    assert scenario.events[0].crash == "h4"


def test_shorthands_open_and_a_name_goes_before_an_index(write):
    text = """
    links: [{between: [s, 1], capacity: 1}, {between: [s, a.b], capacity: 1}]
    sessions: [{name: tv, source: s, receivers: [1, a.b]}]
    protocol: overlay-price
    """
    settings = {
        "sessions.tv.receivers.1.weight": 3,
        "sessions.tv.receivers[1].weight": 5,
        "sessions.tv.receivers.a.b.max": 2,
        "protocol.tuning": "paper",
    }
    scenario = load(write("s.yaml", text), settings)
    assert [(r.weight, r.max_mbps) for r in scenario.sessions[0].receivers] == [(3, None), (5, 2)]
    assert scenario.protocol.model_dump() == {"name": "overlay-price", "tuning": "paper"}


def test_a_default_that_nothing_takes_is_reported(source):
    (note,) = load(source, {"defaults.link.capacity": "1"}).notes
    assert "changes nothing" in note


def test_the_callers_values_are_left_alone():
    protocol = {"name": "overlay-price"}
    load("five-flows", {"protocol": protocol, "protocol.tuning": "paper"})
    assert protocol == {"name": "overlay-price"}


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("protcol.tuning", "paper", "unknown key 'protcol'; did you mean 'protocol'?"),
        ("duration", "5", "needs its unit"),
        ("duration.unit", "s", "a single value"),
        ("links.7.delay", "1ms", "links has entries 0 to 6"),
        ("sessions.strem.source", "h1", "did you mean 'stream'?"),
        ("events.0.at", "1s", "has no events"),
        ("events", "[{", "not valid YAML"),
        ("defaults.receiver.min", "50", "above its max"),
        ("", "1", "expected a key"),
    ],
)
def test_a_bad_setting_is_named(source, key, value, cause):
    with pytest.raises(InputError) as caught:
        load(source, {key: value})
    assert caught.value.place == f"setting {key}"
    assert cause in caught.value.cause
