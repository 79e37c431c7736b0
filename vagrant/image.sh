#!/bin/bash
# image.sh FOLDER: copies the working tree into FOLDER, and has root build the guest's image there
# unless that is up to date. box.sh and check.sh both start from it.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "error: building the VM's image needs Linux on x86-64" >&2
    exit 1
fi
tree=$(dirname "$(realpath "$0")")/..
mkdir -p "${1:?usage: image.sh FOLDER}"
cd "$1"

rm -rf checkout
mkdir checkout
git -C "$tree" ls-files -z --cached --others --exclude-standard |
    tar -C "$tree" --create --null --ignore-failed-read --files-from - >checkout.tar
tar -C checkout --extract --no-same-owner --file checkout.tar

recipe=$(cksum checkout/{pyproject.toml,requirements.lock,vagrant/{provision,build-image,guest}.sh})
[ "$recipe" != "$(cat recipe 2>/dev/null)" ] || exit 0
echo "Building the guest's image in $PWD, which needs root"
settings=DEBIAN_MIRROR,PIP_INDEX_URL,SSL_CERT_FILE,http_proxy,https_proxy,no_proxy
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo --preserve-env="$settings")
rm -f recipe
"${as_root[@]}" unshare --mount --pid --fork --kill-child \
    bash checkout/vagrant/build-image.sh "$PWD/checkout" "$PWD"
echo "$recipe" >recipe
