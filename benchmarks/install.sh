#!/usr/bin/env bash
# Tries deploy/install.sh on a new, minimal Debian in a chroot. It needs root, debootstrap and a few minutes.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ ${1:-} != inside ]]; then
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root"' EXIT
    chmod 755 "$root"
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | head -n 1)
    debootstrap --variant=minbase --include=ca-certificates,systemd,udev bookworm "$root" "$mirror" >/dev/null
    cp /etc/hosts /etc/resolv.conf "$root/etc"
    cp /etc/ssl/certs/ca-certificates.crt "$root/trusted.crt"
    mkdir "$root/source"
    git ls-files -z | tar --null --files-from - --create | tar --extract --directory "$root/source"
    # The mounts end with the namespace.
    # shellcheck disable=SC2016
    unshare --mount bash -c 'for each in proc dev sys; do mount --rbind "/$each" "$0/$each"; done
        chroot "$0" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin PIP_CERT=/trusted.crt \
            /source/benchmarks/install.sh inside' "$root"
    exit
fi

as_station() { runuser -u farfield -- env NUMBA_CACHE_DIR=/var/cache/farfield "$@"; }
config=/etc/farfield/station.toml

deploy/install.sh
systemd-analyze verify /etc/systemd/system/farfield.service
udevadm test /sys/class/mem/null >/udev.log 2>&1
grep -q 'Reading rules file: /etc/udev/rules.d/70-farfield.rules' /udev.log
if grep '70-farfield.rules:[0-9]' /udev.log; then exit 1; fi

cd /
as_station farfield simulate "$config" --hours 0.3 --models iso9613 --data /var/lib/farfield/trial
status=0
as_station timeout --preserve-status 30 farfield run "$config" 2>/run.log || status=$?
[[ $status == 0 ]]
grep 'is running' /run.log
as_station farfield status "$config" || status=$?
[[ $status == 3 ]] # It has been stopped.

echo "An upgrade keeps the config and the data."
sed -i 's/my-station/kept/' "$config"
as_station test -r /etc/farfield/environment
echo MQTT_PASSWORD=kept | install -m 600 /dev/stdin /etc/farfield/environment
/source/deploy/install.sh >/dev/null
as_station grep -q kept /etc/farfield/environment
[[ $(readlink /opt/farfield/current) == /opt/farfield/b ]]
grep -q '"kept"' "$config"
as_station farfield export excess --data /var/lib/farfield/trial | grep -c measured

echo "An upgrade that fails changes nothing."
touch /broken.whl
if /source/deploy/install.sh /broken.whl &>/dev/null; then exit 1; fi
[[ $(readlink /opt/farfield/current) == /opt/farfield/b ]]
as_station farfield check --no-probe "$config"
echo "The install script works."
