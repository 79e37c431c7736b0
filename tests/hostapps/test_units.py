import pytest
from hypothesis import given
from hypothesis import strategies as st

from hostapps import units


@pytest.mark.parametrize(
    ("text", "mbps"),
    [
        *[(text, 10) for text in ("10Mbit", "10Mbps", "10mbps", "10 Mb/s", "10 MBIT/S", "10", 10)],
        ("10MBPS", 10),
        ("10MB/s", 80),
        ("1 kbyte/s", 0.008),
        ("2,5Gbit", 2500),
        ("1e3kbit", 1),
        ("300bit", 0.0003),
    ],
)
def test_rates(text, mbps):
    assert units.parse_rate_mbps(text) == mbps


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(0, 0), ("0.1ms", 1e-4), ("100us", 1e-4), ("100 µs", 1e-4), ("5MS", 0.005), ("2min", 120)],
)
def test_times(text, seconds):
    assert units.parse_time_s(text) == seconds


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (units.parse_rate_mbps, "fast", "cannot read 'fast'"),
        (units.parse_rate_mbps, "10ms", "cannot read the rate"),
        (units.parse_rate_mbps, "10MBps", "bits or bytes"),
        (units.parse_rate_mbps, "10MB/S", "bits or bytes"),
        (units.parse_rate_mbps, "1,500kbit", "write 1500 or 1.500"),
        (units.parse_rate_mbps, float("inf"), "finite"),
        (units.parse_rate_mbps, float("nan"), "cannot read"),
        (units.parse_rate_mbps, "1e999", "too large"),
        (units.parse_rate_mbps, True, "cannot read"),
        (units.parse_time_s, 5, "needs its unit"),
        (units.parse_time_s, "5m", "cannot read the time"),
        (units.parse_share, "2", "write 2%"),
        (units.parse_number, "2kg", "without a unit"),
    ],
)
def test_what_cannot_be_read_says_why(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


@given(st.floats(0, 1e7))
def test_what_is_written_reads_back_exactly(value):
    assert units.parse_rate_mbps(units.format_rate(value)) == value
    assert units.parse_time_s(units.format_time(value)) == value
    assert units.parse_share(units.format_share(value)) == value


def test_what_is_written_reads_well():
    assert [units.format_rate(r) for r in (6.0, 0.25, 0.064, 2500)] == [
        "6Mbit",
        "0.25Mbit",
        "64kbit",
        "2.5Gbit",
    ]
    assert [units.format_time(t) for t in (0, 0.0007, 20.0)] == ["0s", "0.7ms", "20s"]
