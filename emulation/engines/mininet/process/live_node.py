"""What a node's process does when a live run is changed or ended."""

from bisect import bisect_left

from emulation.engines.live import Change
from hostapps.node import Node


def follow_news(
    node: Node,
    sample_times_s: list[float],
    zero_s: float,
    at_s: float,
    change: Change | None,
    is_last: bool,
) -> None:
    """Prepare for an instant that is shortly to come, and add it to the times of the samples.

    With `is_last` the node crashes then, or the run ends. It does so after its last sample.
    """
    index = bisect_left(sample_times_s, at_s)
    if index < len(sample_times_s):  # Or a crash that the scenario had planned comes first.
        if is_last:
            sample_times_s[index:] = [at_s]
        elif sample_times_s[index] != at_s:
            sample_times_s.insert(index, at_s)
    if change:
        change.schedule_on(node, zero_s)
