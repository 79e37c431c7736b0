#!/bin/bash
# build-image.sh CHECKOUT FOLDER: provisions a Debian 12 root in FOLDER, twice, and packs it for
# QEMU. check.sh runs this as root, in mount and PID namespaces that end with it.
set -euo pipefail

checkout=$1
folder=$2
root=$folder/root
umask 022

# With this machine's proxies and package index, and nothing else of its environment.
in_root() {
    local settings
    mapfile -t settings < <(env | grep -E '^(PIP_INDEX_URL|https?_proxy|no_proxy)=')
    env -i "${settings[@]}" PIP_CERT=/run/host.crt DEBIAN_FRONTEND=noninteractive LANG=C.UTF-8 \
        PATH=/usr/sbin:/usr/bin HOME=/root chroot "$root" "$@"
}

if [ ! -d "$root" ]; then
    rm -rf "$root.partial"
    debootstrap --variant=minbase --include=ca-certificates,sudo bookworm "$root.partial" \
        ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
    mv "$root.partial" "$root"
fi

mkdir -p "$root/faircast" "$root/etc/initramfs-tools/conf.d"
mount --bind "$checkout" "$root/faircast"
mount -t proc proc "$root/proc"
mount -t tmpfs run "$root/run"
cp "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$root/run/host.crt"
cp /etc/resolv.conf "$root/etc/resolv.conf"
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d" # Start no service on this machine.
chmod +x "$root/usr/sbin/policy-rc.d"

echo "Adding what a box has: a kernel, an init and a user"
echo MODULES=list >"$root/etc/initramfs-tools/conf.d/modules"
printf '%s\n' nfit nd_pmem ext4 >"$root/etc/initramfs-tools/modules"
in_root apt-get update -qq
in_root apt-get install -qq -y --no-install-recommends linux-image-amd64 systemd-sysv udev zstd
in_root sh -c 'id vagrant >/dev/null 2>&1 || useradd --create-home vagrant'
echo faircast >"$root/etc/hostname"
echo "127.0.0.1 localhost faircast" >"$root/etc/hosts"
install "$checkout/vagrant/guest.sh" "$root/usr/local/sbin"

for pass in first second; do
    echo "Provisioning, the $pass time"
    in_root sh /faircast/vagrant/provision.sh /faircast vagrant
    in_root sh -c 'dpkg-query --show; /opt/faircast/bin/pip freeze; cat /etc/profile.d/*
        cat /etc/modules-load.d/* /etc/passwd' >"$root/run/$pass"
done
diff "$root/run/first" "$root/run/second"

in_root apt-get clean
umount "$root/faircast" "$root/proc" "$root/run"
rm -f "$folder/disk.img"
mke2fs -q -t ext4 -d "$root" "$folder/disk.img" 3G
chown --reference="$folder" "$folder/disk.img" # QEMU opens it for writing, though it never writes.
install -m 644 "$root/vmlinuz" "$root/initrd.img" "$folder"
