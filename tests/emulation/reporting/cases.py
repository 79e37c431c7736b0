"""Runs and scenarios that the tests of reports share."""

from emulation.engines.interface import LinkSample
from hostapps.agent import LinkCounters
from tests.docs import ROOT
from topologies import Scenario

RELEASED_RUN = ROOT / "tests" / "emulation" / "results" / "format-1"

# Node names that HTML or Matplotlib would take for markup.
SCRIPT = "<script>"
CLOSING = "</script><img src=x>"
COMMENT = "<!--"
QUOTES = "\"'&amp; $x^$"
NAMES = [SCRIPT, CLOSING, COMMENT, QUOTES]

TROUBLED = Scenario(
    name="</title><script>",
    defaults={"link": {"delay": "1ms"}},
    links=[
        {"between": ["s", "r"], "capacity": 1},
        *({"between": ["r", name], "capacity": 2} for name in NAMES),
    ],
    sessions=[{"name": "<b>", "source": "s", "receivers": NAMES}],
    events=[{"at": "2s", "crash": COMMENT}, {"at": "2s", "link": ["r", QUOTES], "capacity": 0}],
    duration="4s",
)

TRACE = {"period": "2s", "steps": [["0s", "1Mbit"], ["1s", "3Mbit"]]}
"""Its mean is 2 Mbit/s, which is wrong in every second."""


def two_links(link, events=(), **session):
    """A source with a link of these keys to `a`, and one of 2 Mbit/s to `b`."""
    links = [{"between": ["source", "a"], **link}, {"between": ["source", "b"], "capacity": 2}]
    stream = {"name": "s", "source": "source", "delivery": "multirate", "receivers": ["a", "b"]}
    return Scenario(links=links, sessions=[stream | session], events=events, duration="4s")


def link_sample(script, time_s, host, sent_bytes=0, backlog_bytes=0, dropped_packets=0):
    """Record the counters of the link from a scripted run's source to `host`."""
    counters = LinkCounters(sent_bytes, backlog_bytes, dropped_packets)
    script.sink.link_samples(time_s, [LinkSample(("source", host), counters, sent_bytes // 1500)])
