import math
import os

import pytest

from emulation.engines import cores

V1 = "cpu,cpuacct/"


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/a/b:c", {"a/cpu.max": "50000 100000", "a/b:c/cpu.max": "200000 100000"}, 0.5),
        ("0::/a", {"other/cpu.max": "50000 100000"}, math.inf),
        (
            "5:memory:/docker/1f\n4:cpu,cpuacct:/docker/1f\n0::/",
            {V1 + "cpu.cfs_quota_us": "200000", V1 + "cpu.cfs_period_us": "100000"},
            2,
        ),
        (
            "4:cpu,cpuacct:/",
            {V1 + "cpu.cfs_quota_us": "-1", V1 + "cpu.cfs_period_us": "100000"},
            math.inf,
        ),
    ],
)
def test_the_quota_is_the_least_of_a_cgroup_and_its_ancestors(
    tmp_path, membership, files, expected
):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.quota_cores(tmp_path) == expected


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cores.quota_cores(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "usable"), [(math.inf, 64), (100, 64), (2.5, 3), (0.01, 1)])
def test_cores_are_counted_by_the_quota_too(monkeypatch, quota, usable):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(cores, "quota_cores", lambda: quota)
    assert cores.usable_cores() == usable
    assert 0 < cores.free_cores(2, 0.01) <= min(2, quota)
