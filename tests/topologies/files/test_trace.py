"""Traces in Mahimahi's format, and as tables that people save."""

import pytest

from topologies import InputError, Link
from topologies.entries.trace import Trace
from topologies.limits import MAX_TRACE_STEPS

STEPS = Trace((0, 0.5, 2), (4, 0, 1.5), 3.5)


@pytest.fixture
def read(write):
    return lambda text, name="t.txt": Link(between=("a", "b"), trace=write(name, text)).trace


@pytest.mark.parametrize(
    ("text", "trace"),
    [
        ("1\n", Trace((0,), (12,), 0.001)),
        ("1\n1\n", Trace((0,), (24,), 0.001)),
        ("0\n100\n101\n\n# outage\n350\n", Trace((0, 0.1, 0.2, 0.3), (0.24, 0.12, 0, 0.24), 0.35)),
    ],
)
def test_each_line_of_mahimahi_lets_1500_bytes_pass(read, text, trace):
    assert read(text) == trace


@pytest.mark.parametrize(
    "text",
    [
        "0,4\n0.5,0\n2,1.5",
        "0, 4\n0.5, 0\n2, 1.5",
        "0 4\n0,5 0\n2 1,5",
        "  0.0 \t 4\n  0.5   0\n  2.0   1.5 \n",
        "0 s,4 Mbit/s\n500 ms,0\n2 s,1500 kbit/s",
        "time,capacity\n0,4\n0.5,0\n2,1.5",
        "Capacity over time\n\nTime (ms);Bandwidth [Mbit/s];;\n0;4;;\n500;0\n2.000,0;1,5\n;;",
        "kbps\tms\n4000\t0\n0\t500\n1500\t2000",
        "time (s) rate (kbit/s)\n0 4000\n0.5 0\n2 1500",
        "# time_ms throughput_Mbps\n0 4\n500 0\n2000 1.5",
        "time,rate\nms,kbps\n0,4000\n500,0\ntime,rate\n2000,1500",
        'sep=,\n"t","bw"\n"0","4"\n"0,5","0"\n"2","1,5"',
        ",timestamp,cell,capacity\n0,1700000000.1,x,4\n1,1700000000.6,y,0\n2,1700000002.1,z,1.5",
        "time,capacity\r\n0,4\r\n0.5,0\r\n2,1.5\r\n".encode("utf-16"),
    ],
)
def test_a_table_as_people_save_it(read, text):
    assert read(text) == STEPS


def test_minutes_are_a_unit_of_time_and_bytes_a_unit_of_rate(read):
    assert read("time (min),rate (MB/s)\n0,1\n1,2") == Trace((0, 60), (8, 16), 120)


def test_every_assumption_leaves_a_note(read):
    assert read("time (s),rate (kbps)\n0,1\n1,2").notes == ()
    assert read("time,rate (kbps),delay\n5,1,3\n6,2,3").notes == (
        "t.txt: a time without a unit was taken as s",
        "t.txt: the column 'delay' was ignored",
        "t.txt: its first time, 5 s, was taken as 0",
    )
    # These could be rates in kbit/s, and nothing in the file tells.
    assert read("500\n1000\n2000").notes == (
        "t.txt: read as Mahimahi's times in ms: 0.018 Mbit/s over 2s",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("# later\n", "it holds nothing but comments"),
        ("time,capacity\n", "a table needs two rows"),
        ("0,4\n", "a table needs two rows"),
        ("0\n0\n", "its last time is the length"),
        ("4\n8\n2\n", "line 3: expected whole milliseconds from 8 on.*a list of capacities"),
        ("4\n8.5\n", "line 2: expected whole milliseconds"),
        ("4.5\n8\n", "line 1: found one column"),
        ("Mbps\n4\n8\n", "line 2: found one column"),
        ("1\n1700000000000\n", "line 2: too long"),
        ("9" * 5000, "line 1: too long"),
        ("0,4\n2,4\n1,4", "line 3: the time 1 s is before the row above"),
        ("0,4\n1,4\n1000ms,5", "line 3: the time 1000 ms is given twice"),
        ("-1,4\n0,4", "line 1: the time must be at least 0"),
        ("0,4\n1,-4", "line 2: the capacity must be at least 0"),
        ("0,0\n1,0", "a trace needs a capacity above 0"),
        ("0,4\n1\n2,4", "line 2: the capacity is missing"),
        ("0,4\n1,n/a", "line 2: cannot read 'n/a' as a capacity"),
        ("#DIV/0!,4\n1,4\n2,4", "line 1: #DIV/0! is a spreadsheet's error"),
        ("0,NaN\n1,4", "line 1: cannot read 'NaN' as a capacity"),
        ("0,4\n1,4,5", "line 2: the row has 3 cells"),
        ("0,4,5\n1,4,5", "line 1: cannot tell which of 3 cells"),
        ("0;4\n1;1.500", "line 2: '1.500' is ambiguous"),
        ("4Mbit,0s\n2Mbit,1s", "line 1: 'Mbit' is no unit of time"),
        ("duration,capacity\n1,4\n2,4", "line 1: these are neither"),
        ("time,rate (MBps)\n0,4\n2,4", "line 1: these are neither"),
        ("time,rate,kbps\n0,4,1\n2,4,1", "line 1: both 'rate' and 'kbps' could be the capacity"),
        ("time,rate\n12:00:00,4\n12:00:01,4", "line 2: cannot read '12:00:00' as a time"),
        ("0,4\n9000000,4", "line 2: too long"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_trace_says_where_and_why(read, text, message):
    with pytest.raises(InputError, match=rf"^Link.trace: \S+t.txt: {message}"):
        read(text)


def test_one_column_of_a_spreadsheet_is_not_taken_for_mahimahi(read):
    with pytest.raises(InputError, match="line 1: found one column"):
        read("2\n4\n8\n", "rates.csv")


def test_a_huge_table_is_refused_before_its_rows_are_read(read):
    with pytest.raises(InputError, match="too many lines"):
        read("0,4\n" * 2 * MAX_TRACE_STEPS)
