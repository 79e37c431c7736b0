"""What each receiver asked for and got in each phase: rate, delay, loss and layers.

docs/reference/results.md defines each field.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from emulation.optimum.result import ReceiverKey
from emulation.results.folder import BY_SECOND
from emulation.results.phases import (
    NEGLIGIBLE_MBPS,
    SETTLED_WITHIN,
    Phase,
    relative_error,
    window_edges_s,
)
from emulation.results.samples import WINDOW_S, Floats, Samples, TimeSeries
from topologies.model.timeline import Flow

_SETTLE_STEP_S = 0.1
"""The resolution of `settle_s`: the usual time between samples."""
_LAYER_SLACK = 1e-4
"""An optimum within this fraction of a layer's top counts as on it, to allow for solver error."""


def receiver_rows(
    phases: Sequence[Phase], samples: Samples, is_fluid: bool
) -> list[list[dict[str, Any]]]:
    """For each phase, its receivers' entries in the summary. NaN stands for what is not known.

    Measured and requested rates are means over the phase's second half. All else covers the
    whole phase.
    """
    rows = [[_row(flow, phase) for flow in phase.snapshot.flows] for phase in phases]
    appearances: dict[ReceiverKey, list[tuple[Phase, Flow, dict[str, Any]]]] = defaultdict(list)
    for phase, phase_rows in zip(phases, rows, strict=True):
        for flow, row in zip(phase.snapshot.flows, phase_rows, strict=True):
            appearances[row["session"], row["host"]].append((phase, flow, row))
    # By receiver, so that each one's series is gone through once for all its phases.
    for key, entries in appearances.items():
        second_halves_s = np.array([(phase.middle_s, phase.end_s) for phase, _, _ in entries]).T
        requests = samples.requested(key)
        measured = samples.received(key).rates_mbps(*second_halves_s).tolist()
        requested = requests.held_means(*second_halves_s).tolist()
        for index, (phase, flow, row) in enumerate(entries):
            optimal_mbps, measured_mbps = row["optimal_mbps"], measured[index]
            row["requested_mbps"] = requested[index]
            row["measured_mbps"] = measured_mbps
            row["error"] = relative_error(measured_mbps, optimal_mbps)
            if layers_mbps := flow.session.layers_mbps:
                measured_layers, optimal_layers = (
                    _in_layers(rate, layers_mbps) for rate in (measured_mbps, optimal_mbps)
                )
                row["error_layers"] = measured_layers - optimal_layers
                row["error_beyond_rounding"] = error_beyond_rounding(
                    measured_mbps, optimal_mbps, layers_mbps
                )
            # There is nothing to settle on while the optimum moves.
            row["settle_s"] = (
                math.nan if phase.by_second else _settle_s(requests, optimal_mbps, phase)
            )
            optima_mbps = np.array(row.get(BY_SECOND, optimal_mbps))
            row["tracking_error"] = _tracking_error(samples.received(key), optima_mbps, phase)
            transits = samples.transits(key).between(phase.start_s, phase.end_s)
            row["delay_p50_ms"] = transits.delay_ms(0.5)
            row["delay_p95_ms"] = transits.delay_ms(0.95)
            row["loss"] = transits.loss()
            has_layers = layers_mbps and not is_fluid
            row["layer_switches"] = (
                _layer_switches(samples.top_layers(key), phase) if has_layers else math.nan
            )
    return rows


def _row(flow: Flow, phase: Phase) -> dict[str, Any]:
    session, host = key = flow.session.name, flow.receiver.host
    parent = {"parent": flow.sender} if flow.session.delivery == "overlay" else {}
    row: dict[str, Any] = {"session": session, "host": host, **parent}
    if not phase.by_second:
        return row | {"optimal_mbps": phase.optimum.rates_mbps[key]}
    optima_mbps = [rates_mbps[key] for rates_mbps in phase.by_second]
    optima = TimeSeries(window_edges_s(phase.start_s, phase.end_s)[:-1], np.array(optima_mbps))
    (mean_mbps,) = optima.held_means(np.array([phase.middle_s]), np.array([phase.end_s])).tolist()
    return row | {"optimal_mbps": mean_mbps, BY_SECOND: optima_mbps}


def _in_layers(rate_mbps: float, layers_mbps: Sequence[float]) -> float:
    """A rate as a number of layers, which need not be whole."""
    tops_mbps = np.cumsum([0.0, *layers_mbps])
    beyond = max(0.0, rate_mbps - tops_mbps[-1]) / layers_mbps[-1]
    return float(np.interp(rate_mbps, tops_mbps, np.arange(len(tops_mbps))) + beyond)


def _settle_s(requests: TimeSeries, optimal_mbps: float, phase: Phase) -> float:
    """The time from the phase's start after which the requested rate stays near the optimum.

    The rate is the mean over a sliding window. The result is NaN if the last window is not near.
    """
    window_s = min(WINDOW_S, phase.end_s - phase.start_s)
    last_s = phase.end_s - phase.start_s - window_s
    offsets_s: Floats = np.append(np.arange(0.0, last_s, _SETTLE_STEP_S), last_s)
    starts_s = phase.start_s + offsets_s
    means_mbps = requests.held_means(starts_s, starts_s + window_s)
    near = np.abs(means_mbps - optimal_mbps) <= SETTLED_WITHIN * optimal_mbps + NEGLIGIBLE_MBPS
    if not near[-1]:
        return math.nan
    return round(float(offsets_s[np.flatnonzero(~near).max(initial=-1) + 1]), 6)


def error_beyond_rounding(
    measured_mbps: float, optimal_mbps: float, layers_mbps: Sequence[float]
) -> float:
    """The error left if the optimum may be rounded down or up to whole layers."""
    tops_mbps = np.cumsum([0.0, *layers_mbps])
    below = tops_mbps[tops_mbps <= optimal_mbps * (1 + _LAYER_SLACK)].max()
    above = tops_mbps[tops_mbps >= optimal_mbps * (1 - _LAYER_SLACK)].min(initial=tops_mbps[-1])
    excess_mbps = measured_mbps - float(np.clip(measured_mbps, below, above))
    return relative_error(optimal_mbps + excess_mbps, optimal_mbps)


def _tracking_error(received: TimeSeries, optima_mbps: Floats, phase: Phase) -> float:
    """The mean size of the error in the phase's windows, given the optimum in each or in all.

    No error is relative to an optimum of 0, as in a trace's outage, so such windows are left out.
    """
    edges_s = window_edges_s(phase.start_s, phase.end_s)
    measured_mbps = received.rates_mbps(edges_s[:-1], edges_s[1:])
    optima_mbps = np.broadcast_to(optima_mbps, measured_mbps.shape)
    if not (is_owed := optima_mbps > NEGLIGIBLE_MBPS).any():
        return relative_error(float(measured_mbps.mean()), 0.0)
    errors = np.abs(measured_mbps[is_owed] / optima_mbps[is_owed] - 1)
    return float(np.average(errors, weights=np.diff(edges_s)[is_owed]))


def _layer_switches(top_layers: TimeSeries, phase: Phase) -> int:
    """The changes of the top layer in a phase, not counting the stream's first arrival."""
    times_s = top_layers.times_s[1:]
    return int(np.count_nonzero((times_s > phase.start_s) & (times_s <= phase.end_s)))
