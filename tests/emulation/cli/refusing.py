"""A machine that refuses user namespaces, with an ordinary user and a stand-in for `sudo`.

All of it lives in a user and a mount namespace of the test's own, so the real machine's settings,
users and sudoers stay as they are. The user inside is the real root, stripped of all capabilities,
and so can read the checkout and Python wherever they are. The root inside is the real `nobody`.
"""

import os
import shutil
import subprocess
from pathlib import Path

USER = 1000
_NOBODY = 65534

# As the real one does, it empties the environment, closes other files, and says who asked. Its
# power comes from a set-user-ID copy of `setpriv` that exists only in the mount namespace.
_SUDO = f"""#!/bin/bash
echo "$*" >>"${{0%/*}}/../sudo.log"
[ -z "$WRONG_PASSWORD" ] || exit 1
for file in {{3..20}}; do exec {{file}}>&-; done
exec "${{0%/*}}/setpriv" --reuid 0 --regid 0 --clear-groups \\
    env -i PATH=/usr/bin:/bin SUDO_UID={USER} SUDO_GID={USER} "$@"
"""
_SET_UP = f"""
set -e
echo "$ALLOWED_NAMESPACES" >/proc/sys/user/max_user_namespaces
"$TOOLS/mount" -t tmpfs none "$TOOLS"
install -m 4755 "$(command -v setpriv)" "$TOOLS"
printf %s "$SUDO_SCRIPT" >"$TOOLS/sudo"
chmod +x "$TOOLS/sudo"
PATH=$TOOLS:$PATH exec setpriv --reuid {USER} --regid {USER} --clear-groups --inh-caps -all "$@"
"""


def can_be_made():
    trial = ["unshare", "--user", "--mount", "true"]
    return os.geteuid() == 0 and subprocess.run(trial, capture_output=True).returncode == 0


def run_as_user(folder, command, *, refused=True, **environment):
    """Run a command in `folder`, where each call of `sudo` leaves a line in `sudo.log`."""
    (folder / "tools").mkdir(exist_ok=True)
    # A copy without the set-user-ID bit, which inside would make `mount` the ordinary user.
    shutil.copyfile(shutil.which("mount"), folder / "tools" / "mount")
    (folder / "tools" / "mount").chmod(0o755)
    environment |= {"TOOLS": str(folder / "tools"), "SUDO_SCRIPT": _SUDO, "TMPDIR": str(folder)}
    environment["ALLOWED_NAMESPACES"] = "0" if refused else "10"
    wait_for_map = 'echo entered; read _; exec setpriv --reuid 0 --regid 0 --clear-groups "$@"'
    enter = ["unshare", "--user", "--mount", "--keep-caps", "sh", "-c", wait_for_map, "sh"]
    with subprocess.Popen(
        [*enter, "sh", "-c", _SET_UP, "sh", *map(str, command)],
        cwd=folder,
        env=os.environ | environment,
        text=True,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    ) as process:
        assert process.stdout.readline() == "entered\n"
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{process.pid}", name).write_text(f"0 {_NOBODY} 1\n{USER} 0 1\n")
        output, errors = process.communicate("\n")
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def files_of_root(folder):
    return [path for path in folder.rglob("*") if path.lstat().st_uid == _NOBODY]
