#!/bin/bash
# box.sh FOLDER: builds a provisioned Debian 12 in FOLDER, and packs it as a Vagrant box for each
# provider, beside the Vagrantfile. See docs/guides/vagrant.md.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

here=$(dirname "$(realpath "$0")")
size_gb=20 # As in the Vagrantfile and box/box.ovf. Only what is used takes room on the host.

# The first megabyte holds the partition table and GRUB, and the file system fills the rest.
make_bootable_disk() {
    cp --sparse=always ../disk.img partition.img
    resize2fs -f partition.img "$((size_gb * 1024 - 1))M" >/dev/null 2>&1
    truncate --size "${size_gb}G" disk.raw
    echo "start=1MiB, type=83, bootable" | sfdisk --quiet disk.raw
    dd if=../boot.img of=disk.raw bs=440 count=1 conv=notrunc status=none # Up to the table.
    dd if=../core.img of=disk.raw bs=512 seek=1 conv=notrunc status=none
    dd if=partition.img of=disk.raw bs=1M seek=1 conv=notrunc,sparse status=none
}

# pack PROVIDER FORMAT FILE...: the box appears whole or not at all.
pack() {
    local box=$here/faircast-$1.box
    echo "{\"provider\": \"$1\", \"format\": \"$2\", \"virtual_size\": $size_gb}" >metadata.json
    tar --create --owner 0 --group 0 --file "$box.partial" metadata.json "${@:3}"
    mv "$box.partial" "$box"
    du -h "$box"
}

bash "$here/image.sh" "${1:?usage: box.sh FOLDER}"
cd "$1"
rm -rf box
mkdir box
cd box
echo "Packing the boxes"
make_bootable_disk
qemu-img convert -f raw -O qcow2 -c disk.raw box.img
pack libvirt qcow2 box.img
qemu-img convert -f raw -O vmdk -o subformat=streamOptimized disk.raw box.vmdk
cp "$here/box/box.ovf" .
pack virtualbox vmdk box.ovf box.vmdk
cd ..
rm -r box
