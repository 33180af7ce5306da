#!/usr/bin/env bash
# Installs or upgrades farfield as a service on Debian 12 or later, or on the 64-bit Raspberry Pi OS.
#
#   sudo deploy/install.sh [SOURCE]
#
# SOURCE is a checkout, a wheel or a git+ URL; by default the checkout that holds this script. The new version is
# built beside the one in use, so an upgrade that fails leaves the station running. Config and data are kept.
set -euo pipefail

deploy=$(cd "$(dirname "$0")" && pwd)
source=${1:-$(dirname "$deploy")}
home=/opt/farfield
config=/etc/farfield/station.toml
secrets=/etc/farfield/environment

fail() {
    echo "install.sh: $1" >&2
    exit 1
}

check_this_machine() {
    [[ -f $source/pyproject.toml || -f $source || $source == git+* ]] ||
        fail "$source is no checkout, wheel or git+ URL of farfield; give one as the argument"
    [[ $(id -u) == 0 ]] || fail "run it as root"
    command -v apt-get >/dev/null || fail "expected Debian or Raspberry Pi OS"
    [[ $(getconf LONG_BIT) == 64 ]] || fail "expected a 64-bit system, which numba needs"
}

install_packages() {
    local packages=(ca-certificates libportaudio2 openssh-client python3-venv rsync)
    [[ $source != git+* ]] || packages+=(git)
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "expected Python 3.11 or later"
}

# Two folders are used in turn, because a virtual environment cannot be moved.
build_new_version() {
    new=$home/a
    [[ $(readlink "$home/current") != "$new" ]] || new=$home/b
    local pins=()
    [[ ! -f $source/constraints.txt ]] || pins=(--constraint "$source/constraints.txt")
    /usr/bin/python3 -m venv --clear "$new"
    "$new/bin/pip" install --quiet --no-cache-dir "${pins[@]}" "$source"
}

add_user_and_config() {
    id farfield &>/dev/null ||
        useradd --system --user-group --home-dir /var/lib/farfield --shell /usr/sbin/nologin farfield
    usermod --append --groups audio,dialout farfield
    install -d -o farfield -g farfield /var/lib/farfield /var/cache/farfield
    install -d -m 750 -g farfield /etc/farfield
    # systemd reads the secrets as root, but `farfield check` reads them as the station's user.
    [[ -e $secrets ]] || install -m 640 /dev/null "$secrets"
    chgrp farfield "$secrets"
    chmod g=r,o= "$secrets"
    if [[ -e $config ]]; then
        "$new/bin/farfield" check --no-probe "$config" || fail "the new version refuses $config, so the old one stays"
    else
        "$new/bin/farfield" init "$config" >/dev/null
        sed -i 's|^data_dir = .*|data_dir = "/var/lib/farfield"|' "$config"
        chgrp farfield "$config"
        chmod 640 "$config"
    fi
}

switch_to_new_version() {
    install -D -m 644 -t /etc/systemd/system "$deploy/systemd/farfield.service"
    install -D -m 644 -t /etc/udev/rules.d "$deploy/udev/70-farfield.rules"
    sync
    ln -sfn "$new" "$home/next"
    mv -T "$home/next" "$home/current"
    ln -sfn "$home/current/bin/farfield" /usr/local/bin/farfield
    if [[ -d /run/systemd/system ]]; then
        udevadm control --reload
        udevadm trigger --subsystem-match=usb --subsystem-match=tty --subsystem-match=sound
        systemctl daemon-reload
        systemctl try-restart farfield
    fi
}

umask 022
check_this_machine
install_packages
build_new_version
add_user_and_config
switch_to_new_version
cat <<END
farfield is installed. A station that was running has been restarted. For a new one:
  sudoedit $config
  sudo -u farfield farfield check $config
  sudo systemctl enable --now farfield
END
