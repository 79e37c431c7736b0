"""Lets programs such as tcpdump run where root is the only user.

An ordinary user's run has a user namespace with one ID, in which that user is root. A program that
starts as root may want to become a user with fewer rights, and to give that user its files. The
kernel refuses, as no other user exists, and tcpdump then ends with "Couldn't change to 'tcpdump'".

A seccomp filter (seccomp(2)) makes those system calls do nothing and report success. The program
gains no right by that: outside the run's namespaces it is the ordinary user all along.
"""

import ctypes
import platform
import struct
from pathlib import Path

# chown, fchown, fchownat, setuid, setgid, setgroups, setresuid and setresgid, by their numbers.
_X86_64_CALLS = (92, 93, 260, 105, 106, 116, 117, 119)
_GENERIC_CALLS = (55, 54, 146, 144, 159, 147, 149)  # These machines have no plain chown.
_MACHINES = {
    "x86_64": (0xC000003E, _X86_64_CALLS),
    "aarch64": (0xC00000B7, _GENERIC_CALLS),
    "riscv64": (0xC00000F3, _GENERIC_CALLS),
}
"""Each machine's AUDIT_ARCH value from <linux/audit.h>, and its calls."""

# Classic BPF, on struct seccomp_data.
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_CALL_AT, _ARCH_AT = 0, 4
_ALLOW = 0x7FFF0000  # SECCOMP_RET_ALLOW
_SKIP_WITH_SUCCESS = 0x00050000  # SECCOMP_RET_ERRNO, with the error number 0.
_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER = 22, 2


def fake_user_changes() -> None:
    """Install the filter for the calling thread, and for all that it starts from now on.

    This does nothing in a run of the real root, which has all users. Nor does it fail on another
    machine, or on a kernel without seccomp, since only such programs need it.
    """
    setgroups = Path("/proc/self/setgroups")
    has_one_user = setgroups.exists() and setgroups.read_text().strip() == "deny"
    if not has_one_user or platform.machine() not in _MACHINES:
        return
    arch, calls = _MACHINES[platform.machine()]
    # An instruction is a code, how many to skip if true and if false, and a constant.
    instructions = [
        (_LOAD_WORD, 0, 0, _ARCH_AT),
        (_JUMP_IF_EQUAL, 0, len(calls) + 1, arch),
        (_LOAD_WORD, 0, 0, _CALL_AT),
        *((_JUMP_IF_EQUAL, len(calls) - index, 0, call) for index, call in enumerate(calls)),
        (_RETURN, 0, 0, _ALLOW),
        (_RETURN, 0, 0, _SKIP_WITH_SUCCESS),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *i) for i in instructions))
    program = struct.pack("HP", len(instructions), ctypes.addressof(code))
    ctypes.CDLL(None).prctl(_PR_SET_SECCOMP, ctypes.c_ulong(_SECCOMP_MODE_FILTER), program)
