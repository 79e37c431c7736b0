"""A layered receiver finds that its link has widened, however little of the link it was using."""

import numpy as np
import pytest

from tests.hostapps.protocols.router_faults import VARIANTS
from tests.support import simulate

WIDENED_S = 5


@pytest.mark.parametrize(
    "variant",
    ["stateless-maxmin", "congestion-count", "congestion-count reported", "fair-share multirate"],
)
def test_receivers_with_one_layer_and_with_none_get_all_three_within_8_s(variant):
    settings = {"protocol": VARIANTS[variant][1], "events.*.at": f"{WIDENED_S}s", "duration": "16s"}
    run = simulate("hard-layers", settings)
    for host in "bc":
        totals = zip(*run.series["received_bytes", "tv", host, None], strict=True)
        received_bytes = np.diff(np.interp(WIDENED_S + np.arange(8, 12), *totals))
        assert received_bytes * 8e-6 == pytest.approx(1.7, rel=0.05)
