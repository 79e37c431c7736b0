#!/bin/sh
# provision.sh CHECKOUT USER: installs faircast on Debian 12 for that user. Run it as root, as often
# as you like. It runs no script of the checkout, whose lines may end as on Windows.
set -eu

checkout=${1:?usage: provision.sh CHECKOUT USER}
user=${2:?usage: provision.sh CHECKOUT USER}
# Not in the checkout: a shared folder is slow, may refuse links, and may hold the host's own.
venv=/opt/faircast

if [ ! -f "$checkout/pyproject.toml" ]; then
    echo "error: $checkout holds no checkout of faircast. Did the shared folder mount?" >&2
    exit 1
fi

if ! runuser -u "$user" -- test -w "$checkout"; then
    echo "error: $user cannot write to $checkout. With libvirt, try FAIRCAST_SHARE=nfs." >&2
    exit 1
fi

# A box from `make box` has been through all this, and so starts with no network.
recipe="$checkout $user $(cat "$0" "$checkout/pyproject.toml" "$checkout/requirements.lock" |
    tr -d '\r' | cksum)"
if [ "$recipe" = "$(cat "$venv/recipe" 2>/dev/null)" ]; then
    echo "faircast is installed already"
    exit 0
fi

export DEBIAN_FRONTEND=noninteractive
# The lists' lock has no time-out, and a machine that has just booted may hold it.
for pause_s in 0 10 30; do
    sleep "$pause_s"
    if apt-get update -qq; then break; fi
done
echo "iperf3 iperf3/start_daemon boolean false" | debconf-set-selections
apt-get install -qq -y -o DPkg::Lock::Timeout=300 --no-install-recommends \
    python3-venv iproute2 kmod iperf3 iputils-ping tcpdump traceroute less make nano

# The kernel loads the other modules on demand, but this one only for the machine's own root.
echo tcp_bbr >/etc/modules-load.d/faircast.conf
if [ -d /run/systemd/system ]; then systemctl restart systemd-modules-load; fi

echo "Installing faircast and its Python packages into $venv"
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --no-cache-dir --disable-pip-version-check \
    --constraint "$checkout/requirements.lock" --editable "$checkout"
chown -R "$user:" "$venv"
ln -sf "$venv/bin/faircast" /usr/local/bin/faircast

cat >/etc/profile.d/faircast.sh <<PROFILE
export PATH="$venv/bin:\$PATH:/usr/sbin"
export FAIRCAST_VENV="$venv"
# A login starts in the shared folder, so that runs/ appears on the host.
if [ "\$PWD" = "\$HOME" ]; then cd "$checkout"; fi
PROFILE
usermod --shell /bin/bash "$user"
echo "$recipe" >"$venv/recipe"
