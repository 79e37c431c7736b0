#!/bin/bash
# build-image.sh CHECKOUT FOLDER: provisions a Debian 12 root in FOLDER, and packs it as a file
# system, disk.img. image.sh runs this as root, in mount and PID namespaces that end with it.
set -euo pipefail

checkout=$1
folder=$2
root=$folder/root
mirror=${DEBIAN_MIRROR:-http://deb.debian.org/debian}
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
    debootstrap --variant=minbase --include=ca-certificates,sudo bookworm "$root.partial" "$mirror"
    mv "$root.partial" "$root"
fi

mkdir -p "$root/faircast" "$root/etc/initramfs-tools/conf.d"
mount --bind "$checkout" "$root/faircast"
mount -t proc proc "$root/proc"
mount -t tmpfs run "$root/run"
cp "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$root/run/host.crt"
cp --remove-destination /etc/resolv.conf "$root/etc/resolv.conf"
echo "deb $mirror bookworm main" >"$root/etc/apt/sources.list"
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d" # Start no service on this machine.
chmod +x "$root/usr/sbin/policy-rc.d"

echo "Adding what a box has: a kernel, an init, a network, and a user whom Vagrant can log in as"
echo MODULES=list >"$root/etc/initramfs-tools/conf.d/modules"
# The disks of check.sh, of libvirt and of VirtualBox.
printf '%s\n' nfit nd_pmem virtio_pci virtio_blk ahci sd_mod ext4 \
    >"$root/etc/initramfs-tools/modules"
in_root apt-get update -qq
in_root apt-get install -qq -y --no-install-recommends linux-image-amd64 systemd-sysv udev zstd \
    dbus systemd-timesyncd grub-pc-bin openssh-server nfs-common
in_root update-initramfs -u
in_root sh -c 'id vagrant >/dev/null 2>&1 || useradd --create-home --uid 1000 vagrant'
echo "vagrant ALL=(ALL) NOPASSWD: ALL" >"$root/etc/sudoers.d/vagrant"
# Every box starts with this well-known key. `vagrant up` replaces it at once.
install -d -m 700 -o 1000 -g 1000 "$root/home/vagrant/.ssh"
install -m 600 -o 1000 -g 1000 "$checkout/vagrant/box/vagrant.pub" \
    "$root/home/vagrant/.ssh/authorized_keys"
echo faircast >"$root/etc/hostname"
echo "127.0.0.1 localhost faircast" >"$root/etc/hosts"
echo "LABEL=faircast / ext4 defaults 0 0" >"$root/etc/fstab"
printf '[Match]\nName=en* eth*\n[Network]\nDHCP=ipv4\n' >"$root/etc/systemd/network/dhcp.network"
in_root systemctl --quiet enable systemd-networkd
# A timer that wakes in the middle of a run would disturb it.
in_root systemctl --quiet mask apt-daily.timer apt-daily-upgrade.timer
install "$checkout/vagrant/guest.sh" "$root/usr/local/sbin"

chown 1000 "$root/faircast" # Only the copy that image.sh made. provision.sh wants it writable.
in_root sh /faircast/vagrant/provision.sh /faircast vagrant
chown --reference="$folder" "$root/faircast"

# Last, as it points /etc/resolv.conf at a service that runs only in the guest.
in_root apt-get install -qq -y --no-install-recommends systemd-resolved
ln -sf ../run/systemd/resolve/stub-resolv.conf "$root/etc/resolv.conf"

# GRUB needs no installer if all that it uses is in one image, with a fixed menu.
mkdir -p "$root/boot/grub"
printf '%s\n' "linux /vmlinuz root=LABEL=faircast rw console=tty0 console=ttyS0 quiet" \
    "initrd /initrd.img" boot >"$root/boot/grub/grub.cfg"
in_root grub-mkimage --format i386-pc --prefix '(hd0,msdos1)/boot/grub' --output /run/core.img \
    biosdisk part_msdos ext2 normal linux boot
install -m 644 "$root/run/core.img" "$root/usr/lib/grub/i386-pc/boot.img" "$folder"

# Each guest makes its own identity and host keys as it first boots.
: >"$root/etc/machine-id"
rm -f "$root"/etc/ssh/ssh_host_* "$root/var/lib/dbus/machine-id" "$root/usr/sbin/policy-rc.d"
mkdir -p "$root/etc/systemd/system/ssh.service.d"
printf '[Service]\nExecStartPre=\nExecStartPre=/usr/bin/ssh-keygen -A\nTimeoutStartSec=infinity\n' \
    >"$root/etc/systemd/system/ssh.service.d/host-keys.conf"

in_root apt-get clean
# This machine's mirror may be of no use where the box goes, and its address may hold a password.
echo "deb http://deb.debian.org/debian bookworm main" >"$root/etc/apt/sources.list"
rm -rf "$root"/var/lib/apt/lists/* "$root/var/log/bootstrap.log"
umount "$root/faircast" "$root/proc" "$root/run"
rm -f "$folder/disk.img"
mke2fs -q -t ext4 -L faircast -d "$root" "$folder/disk.img" 3G
install -m 644 "$root/vmlinuz" "$root/initrd.img" "$folder"
chown --reference="$folder" "$folder"/{disk.img,boot.img,core.img,vmlinuz,initrd.img}
