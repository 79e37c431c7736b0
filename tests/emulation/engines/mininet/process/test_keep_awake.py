"""The texts are excerpts of /proc/cpuinfo and of the firmware's names, with the flags cut short."""

import math
from types import SimpleNamespace

import pytest

from emulation.engines.mininet.process import keep_awake

X86_PC = """\
vendor_id\t: GenuineIntel
model name\t: Intel(R) Core(TM) i7-8550U CPU @ 1.80GHz
flags\t\t: fpu vme de pse tsc msr pae mce cx8 apic vmx est tm2 ssse3 avx f16c rdrand lahf_lm
vmx flags\t: vnmi preemption_timer invvpid ept_x_only ept_ad ept_1gb flexpriority tsc_offset
address sizes\t: 39 bits physical, 48 bits virtual
"""
X86_GUEST = """\
vendor_id\t: AuthenticAMD
model name\t: AMD EPYC
flags\t\t: fpu vme de pse tsc msr pae mce cx8 apic avx f16c rdrand hypervisor lahf_lm
address sizes\t: 48 bits physical, 48 bits virtual
"""
ARM = """\
BogoMIPS\t: 108.00
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
"""


@pytest.mark.parametrize(
    ("cpuinfo", "vendor", "product", "is_virtual"),
    [
        (X86_PC, "Dell Inc.", "XPS 13 9370", False),
        (X86_PC, None, None, False),
        (X86_GUEST, None, None, True),
        (ARM, None, None, False),
        (ARM, "GIGABYTE", "R272-P30-00", False),
        (ARM, "QEMU", "QEMU Virtual Machine", True),
        (ARM, "VMware, Inc.", "VMware20,1", True),
        (ARM, "Apple Inc.", "Apple Virtualization Generic Platform", True),
    ],
    ids=lambda value: "cpuinfo" if "\n" in str(value) else None,
)
def test_a_virtual_machine_is_told_from_a_real_one(tmp_path, cpuinfo, vendor, product, is_virtual):
    names = tmp_path / "sys/class/dmi/id"
    texts = {tmp_path / "proc/cpuinfo": cpuinfo}
    texts |= {names / "sys_vendor": vendor, names / "product_name": product} if vendor else {}
    for file, text in texts.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    assert keep_awake.is_virtual_machine(tmp_path) == is_virtual


@pytest.mark.parametrize(
    ("cores", "quota", "slowdown", "spins"),
    [(2, math.inf, 1, True), (16, math.inf, 1, False), (4, 2, 1, False), (2, math.inf, 4, False)],
)
def test_only_a_small_machine_without_a_quota_is_kept_awake_and_only_in_real_time(
    monkeypatch, cores, quota, slowdown, spins
):
    monkeypatch.setattr(keep_awake, "is_virtual_machine", lambda: True)
    monkeypatch.setattr(keep_awake, "allowed_cores", lambda: cores)
    monkeypatch.setattr(keep_awake, "quota_cores", lambda: quota)
    layout = SimpleNamespace(slowdown=slowdown, workload=SimpleNamespace(is_heavy=False))
    assert keep_awake.needs_keeping_awake(layout) == spins
