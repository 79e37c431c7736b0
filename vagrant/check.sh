#!/bin/bash
# check.sh FOLDER [COMMAND]: boots a provisioned Debian 12 in QEMU, with no network device, and runs
# the command there as an ordinary user. By default that measures netem. See docs/internals/mininet.md.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

here=$(dirname "$(realpath "$0")")
mkdir -p "${1:?usage: check.sh FOLDER [COMMAND]}"
folder=$(realpath "$1")
command=${2:-python -m tests.benchmarks.netem}
limit_s=${VM_LIMIT_S:-3600}

fail() {
    echo "error: $*" >&2
    exit 1
}

# The guest's clock counts instructions and skips idle time, so neither the emulator's pace nor the
# host's load shows in its figures. A wait for a device would skip time too, so the disk is memory.
# The guest is not told that it is virtual, or a run would never let it idle.
boot() {
    local kernel="root=/dev/pmem0 rw console=ttyS0 quiet panic=-1 systemd.show_status=false"
    kernel+=" mitigations=off" # They guard against flaws that an emulator lacks, and slow it badly.
    kernel+=" systemd.run=/usr/local/sbin/guest.sh systemd.run_success_action=poweroff-immediate"
    kernel+=" systemd.run_failure_action=poweroff-immediate"
    timeout --foreground "$limit_s" qemu-system-x86_64 -nodefaults -no-reboot -display none \
        -accel tcg -icount shift=0,sleep=off -cpu Nehalem,-hypervisor -nic none -serial stdio \
        -machine pc,nvdimm=on -m 2G,slots=1,maxmem=8G -device nvdimm,memdev=disk \
        -object "memory-backend-file,id=disk,mem-path=disk.img,size=$(stat -c %s disk.img),share=off" \
        -virtfs local,path=shared,mount_tag=shared,security_model=none \
        -kernel vmlinuz -initrd initrd.img -append "$kernel" </dev/null
}

bash "$here/image.sh" "$folder"
cd "$folder"
rm -rf shared
mkdir shared
cp checkout.tar shared
echo "$command" >shared/command
echo "Booting the guest. Its runs will be in $folder/shared"
boot || fail "QEMU failed, or the guest was still running after $limit_s s (VM_LIMIT_S)"
[ -s shared/status ] || fail "the guest stopped before its command did"
exit "$(cat shared/status)"
