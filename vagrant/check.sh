#!/bin/bash
# check.sh FOLDER [COMMAND]: boots a provisioned Debian 12 in QEMU, with no network device, and runs
# the command there as an ordinary user. By default that measures netem. See docs/vagrant.md.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

here=$(dirname "$(realpath "$0")")
mkdir -p "${1:?usage: check.sh FOLDER [COMMAND]}"
folder=$(realpath "$1")
command=${2:-python -m tests.benchmarks.netem}
checkout=$folder/checkout
limit_s=${VM_LIMIT_S:-1800}

fail() {
    echo "error: $*" >&2
    exit 1
}

copy_working_tree() {
    rm -rf "$checkout"
    mkdir "$checkout"
    git -C "$here/.." ls-files -z --cached --others --exclude-standard |
        tar -C "$here/.." --create --null --ignore-failed-read --files-from - |
        tar -C "$checkout" --extract --no-same-owner
}

build_image_if_stale() {
    local recipe as_root=()
    recipe=$(cd "$checkout" && cksum pyproject.toml requirements.lock vagrant/{provision,build-image}.sh)
    [ "$recipe" != "$(cat "$folder/recipe" 2>/dev/null)" ] || return 0
    echo "Building the guest's image in $folder, which needs root"
    [ "$(id -u)" = 0 ] ||
        as_root=(sudo "--preserve-env=DEBIAN_MIRROR,PIP_INDEX_URL,SSL_CERT_FILE,http_proxy,https_proxy,no_proxy")
    rm -f "$folder/recipe"
    "${as_root[@]}" unshare --mount --pid --fork --kill-child \
        bash "$checkout/vagrant/build-image.sh" "$checkout" "$folder"
    echo "$recipe" >"$folder/recipe"
}

boot() {
    cat >"$checkout/guest.sh" <<'GUEST'
runuser --login vagrant --command '. /faircast/command.sh' >/dev/ttyS0 2>&1
echo $? >/faircast/status
GUEST
    echo "$command" >"$checkout/command.sh"
    chmod -R a+rwX "$checkout" # The guest's user need not have the number of this one.
    local kernel="root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.show_status=false"
    kernel+=' systemd.run="/bin/sh /faircast/guest.sh" systemd.run_success_action=poweroff-immediate'
    kernel+=" systemd.run_failure_action=poweroff-immediate"
    # The guest's clock counts its instructions, so neither the emulator's pace nor the host's load
    # shows in its figures. It is not told that it is virtual, or a run would never let it idle.
    timeout --foreground "$limit_s" qemu-system-x86_64 -nodefaults -no-reboot -display none \
        -accel tcg -icount shift=0,sleep=off -cpu qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt,-hypervisor \
        -m 2G -nic none -serial stdio -kernel vmlinuz -initrd initrd.img -append "$kernel" \
        -drive file=disk.img,format=raw,if=virtio,snapshot=on \
        -virtfs local,path=checkout,mount_tag=checkout,security_model=none,fmode=0666,dmode=0777 </dev/null
}

[ "$(uname -sm)" = "Linux x86_64" ] || fail "this check needs Linux on x86-64"
cd "$folder"
copy_working_tree
build_image_if_stale
echo "Booting the guest. What it writes appears in $checkout"
boot || fail "QEMU failed, or the guest was still running after $limit_s s (VM_LIMIT_S)"
[ -s "$checkout/status" ] || fail "the guest stopped before its command did"
exit "$(cat "$checkout/status")"
