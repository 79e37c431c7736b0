"""What `doctor` says of kernels that this machine does not have."""

import pytest

from emulation.engines.mininet import diagnosis
from emulation.engines.mininet.network import builder, scripts


@pytest.mark.parametrize("impairment", ["netem", "delay line"])
@pytest.mark.parametrize("can_redirect", [True, False])
def test_links_with_delay_need_the_modules_that_redirect(monkeypatch, impairment, can_redirect):
    def commands_succeed(ip=(), tc=()):
        return can_redirect or not any("mirred" in line for line in tc)

    monkeypatch.setattr(scripts, "commands_succeed", commands_succeed)
    monkeypatch.setattr(builder, "best_impairment", lambda: impairment)
    (finding,) = (f for f in diagnosis._try_kernel(None) if f.subject == "delay and loss")
    assert finding.status == ("ok" if can_redirect else "note")
    for module in ("cls_u32", "act_mirred", "sch_ingress"):
        assert module in (finding.detail if can_redirect else finding.remedy)
    of_netem, of_others = finding.detail.split("; ", 1)
    assert of_netem.endswith(f"sch_netem is {'present' if impairment == 'netem' else 'missing'}")
    assert ("which are present" if can_redirect else "lacks one of") in of_others
    assert "sch_netem" not in of_others + finding.remedy
