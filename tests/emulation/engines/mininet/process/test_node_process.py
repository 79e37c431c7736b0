from emulation.engines.interface import sample_times_s
from emulation.engines.mininet.process.node_process import staggered_sample_times_s
from tests.emulation.engines.mininet.fixed_rate import deploy, link, session


def test_samples_are_staggered_except_where_rates_are_decided():
    deployment = deploy([link("a", "b")], [session("a", {"host": "b", "join": "0.41s"})])
    assert staggered_sample_times_s(deployment, 0) == sample_times_s(deployment)
    times_s = staggered_sample_times_s(deployment, 10)
    assert times_s == sorted(set(times_s))
    assert set(times_s) & set(sample_times_s(deployment)) == {0, 0.205, 0.41, 0.705, 1}
