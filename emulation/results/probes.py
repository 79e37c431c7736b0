"""The link capacities that agents measured by probing, compared with the true ones."""

from typing import Any

from emulation.engines.interface import Outcome
from emulation.results.phases import Phase, relative_error
from emulation.results.samples import Samples
from topologies.model.timeline import Timeline
from topologies.routing.routes import Channel

_EXACT = "probed_mbps"
"""The metric under which an agent reports a link's capacity."""
_AT_LEAST = "probed_at_least_mbps"
"""The metric for a lower bound, as when probes reach the link only through a slower one."""
_MAX_SET_UP_ERROR = 0.02
"""Undisturbed probes are good to about 1%. One that is further off moves rates by as much."""
_FIRST_SAMPLE_S = 0.05
"""What agents reported in the set-up comes with the sample at time 0, which is read before this."""


def probe_rows(phase: Phase, timeline: Timeline, samples: Samples) -> list[dict[str, Any]]:
    """An entry for each probed channel in use, as last reported by the end of the phase."""
    latest = _latest_probes(timeline, samples, phase.end_s)
    if not latest:
        return []
    capacities_mbps = timeline.capacities_mbps(phase.start_s)
    cross_mbps = timeline.cross_traffic_mbps(phase.start_s)
    binding = set(phase.optimum.binding)
    rows = []
    for channel in filter(latest.__contains__, phase.snapshot.available_mbps):
        node, metric, probed_mbps = latest[channel]
        true_mbps = capacities_mbps[channel] - cross_mbps.get(channel, 0.0)
        rows.append(
            {
                "link_from": channel[0],
                "link_to": channel[1],
                "node": node,
                "probed_mbps": probed_mbps,
                "at_least": metric == _AT_LEAST,
                "capacity_mbps": capacities_mbps[channel],
                "cross_traffic_mbps": cross_mbps.get(channel, 0.0),
                "error": _error(metric, probed_mbps, true_mbps),
                "binding": channel in binding,
            }
        )
    return rows


def set_up_faults(outcome: Outcome, timeline: Timeline, samples: Samples) -> list[str]:
    """A fault if the machine stalled while agents probed, and their findings cannot be trusted.

    A stall of a few milliseconds can make a link seem slower than it is, and most stalls do no
    harm. The true capacities are known here, so they are compared with what the agents found.
    Agents that probe but report nothing cannot be checked, and any stall counts against their run.
    """
    if not (outcome.set_up_stall and outcome.set_up_counts.get("probe_packets")):
        return []
    probes = _latest_probes(timeline, samples, _FIRST_SAMPLE_S)
    if not probes:
        return [f"{outcome.set_up_stall}, which may have spoiled a probe"]
    capacities_mbps = timeline.capacities_mbps(-1.0)  # No event or cross traffic has begun yet.
    error, (a, b), probed_mbps = max(
        (abs(_error(metric, probed_mbps, capacities_mbps[channel])), channel, probed_mbps)
        for channel, (_, metric, probed_mbps) in probes.items()
    )
    if error <= _MAX_SET_UP_ERROR:
        return []
    return [
        f"{outcome.set_up_stall}, and the link from {a!r} to {b!r} was probed at "
        f"{probed_mbps:.3g} Mbit/s in place of {capacities_mbps[a, b]:.3g}"
    ]


def _latest_probes(timeline: Timeline, samples: Samples, until_s: float) -> dict[Channel, Any]:
    """The node, metric and value of each channel's last probe up to a time."""
    probes = samples.latest([_EXACT, _AT_LEAST], ["link_from", "link_to"], until_s)
    columns = [
        probes[name].tolist() for name in ("link_from", "link_to", "node", "metric", "value")
    ]
    routes = timeline.routes
    return {
        routes.channel(a, b): report
        for a, b, *report in zip(*columns, strict=True)
        if b in routes.links.get(a, ())
    }


def _error(metric: str, probed_mbps: float, true_mbps: float) -> float:
    """A probe's relative error. A lower bound is wrong only when it is too high."""
    error = relative_error(probed_mbps, true_mbps)
    return max(error, 0.0) if metric == _AT_LEAST else error
