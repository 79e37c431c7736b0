#!/bin/sh
# All that the guest of check.sh does: it runs one command in a login shell, as `vagrant ssh` would.
set -eu
exec >/dev/ttyS0 2>&1

mount -t 9p -o trans=virtio,msize=512000 shared /mnt
tar -C /faircast --extract --file /mnt/checkout.tar
chown -R vagrant: /faircast

status=0
runuser --login vagrant --command "$(cat /mnt/command)" || status=$?
if [ -d /faircast/runs ]; then cp -r /faircast/runs /mnt; fi
echo "$status" >/mnt/status
