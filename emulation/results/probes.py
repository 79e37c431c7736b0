"""What agents found by probing, beside what is true."""

from typing import Any

from emulation.results.phases import Phase, relative_error
from emulation.results.samples import Samples
from topologies.model.timeline import Timeline

_EXACT = "probed_mbps"
"""The metric under which an agent reports a link's capacity."""
_AT_LEAST = "probed_at_least_mbps"
"""The metric for a lower bound, as when probes reach the link only through a slower one."""


def probe_rows(phase: Phase, timeline: Timeline, samples: Samples) -> list[dict[str, Any]]:
    """An entry for each probed channel in use, as last reported by the end of the phase."""
    probes = samples.latest([_EXACT, _AT_LEAST], ["link_from", "link_to"], phase.end_s)
    columns = [
        probes[name].tolist() for name in ("link_from", "link_to", "node", "metric", "value")
    ]
    routes = timeline.routes
    latest = {
        routes.channel(a, b): report
        for a, b, *report in zip(*columns, strict=True)
        if b in routes.links.get(a, ())
    }
    if not latest:
        return []
    capacities_mbps = timeline.capacities_mbps(phase.start_s)
    cross_mbps = timeline.cross_traffic_mbps(phase.start_s)
    binding = set(phase.optimum.binding)
    rows = []
    for channel in filter(latest.__contains__, phase.snapshot.available_mbps):
        node, metric, probed_mbps = latest[channel]
        error = relative_error(probed_mbps, capacities_mbps[channel] - cross_mbps.get(channel, 0.0))
        rows.append(
            {
                "link_from": channel[0],
                "link_to": channel[1],
                "node": node,
                "probed_mbps": probed_mbps,
                "at_least": metric == _AT_LEAST,
                "capacity_mbps": capacities_mbps[channel],
                "cross_traffic_mbps": cross_mbps.get(channel, 0.0),
                # A lower bound is wrong only when it is too high.
                "error": max(error, 0.0) if metric == _AT_LEAST else error,
                "binding": channel in binding,
            }
        )
    return rows
