"""Hypothesis strategies for links with any effects."""

from hypothesis import strategies as st

_RATES = st.floats(1e-3, 1e3)


def _times(low_s, high_s):
    return st.floats(low_s, high_s).map("{}s".format)


@st.composite
def _directions(draw, is_reverse):
    """The keys of one direction. Their ranges are such that any two directions fit together."""
    rates = draw(st.lists(_RATES, min_size=1, max_size=2))
    trace = {"period": "1s", "steps": [[f"{n / 3}s", rate] for n, rate in enumerate([*rates, 0])]}
    capacity = [{"capacity": rates[0]}, {"trace": trace}] + [{}] * is_reverse
    aqm = [{}, {"aqm": "red"}, {"aqm": "red", "ecn": True}, {"aqm": "codel", "ecn": True}]
    others = {
        "jitter": _times(0, 0.01),
        "loss": st.floats(0, 0.5),
        "loss_burst": st.floats(1, 100),
        "queue": st.integers(1, 1000) | _times(1e-3, 10),
    }
    return (
        draw(st.sampled_from(capacity))
        | draw(st.sampled_from([*aqm, {"aqm": "drop-tail", "ecn": False}]))
        | draw(st.fixed_dictionaries({"delay": _times(0.01, 1)}, optional=others))
    )


@st.composite
def chains(draw):
    """The links n0-n1 and n1-n2, which are often alike, so that a writer finds defaults."""
    first, second = (
        draw(_directions(False))
        | draw(st.fixed_dictionaries({}, optional={"reverse": _directions(True)}))
        for _ in range(2)
    )
    second = draw(st.sampled_from([first, second]))
    return [{"between": ["n0", "n1"], **first}, {"between": ["n1", "n2"], **second}]
