# Sourced by the other scripts. It installs what is missing, and does nothing when nothing is.
#
#     install_packages PACKAGE...    Debian packages, with sudo unless we are root
#     install_project [EXTRA]        this checkout into .venv, which it then puts on PATH

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
export PATH=$PATH:/usr/sbin:/sbin

# What `manetd lab run` needs for real daemons.
lab_packages=(ethtool iproute2 mount nftables python3 python3-venv util-linux)
test_libraries=() venv_options=()
# Few compiled libraries have 32-bit wheels, so a 32-bit system uses Debian's builds of them.
if [ "$(getconf LONG_BIT)" = 32 ]; then
    lab_packages+=(python3-psutil)
    test_libraries=(python3-{aiohttp,distributed,hypothesis,matplotlib,mypy})
    venv_options=(--system-site-packages)
fi

say() { printf '%s\n' "$*" >&2; }
fail() { say "${0##*/}: $*"; exit 1; }

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "this needs root, and there is no sudo: $*"
    fi
}

install_packages() {
    if ! command -v apt-get >/dev/null; then
        say "This is not a Debian system. Carrying on as if these were installed: $*"
        return
    fi
    local package status missing=()
    for package in "$@"; do
        status=$(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null || true)
        [[ $status = installed* ]] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    say "Installing ${missing[*]}"
    # Debian starts and enables a daemon when it installs one, and nobody asked for babeld or sshd on
    # this machine's own interfaces. A policy-rc.d that answers 101 is Debian's way to forbid the start.
    as_root bash -euc '
        policy=/usr/sbin/policy-rc.d
        if [ ! -e $policy ]; then
            trap "rm -f $policy" EXIT
            printf "#!/bin/sh\nexit 101\n" >$policy
            chmod +x $policy
        fi
        export DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1
        apt-get -qq update || echo "Some package lists are out of date; trying anyway." >&2
        apt-get -qq -o DPkg::Lock::Timeout=120 install -y --no-install-recommends "$@" >/dev/null
        for package in "$@"; do
            case $package in
                babeld | batmand | gpsd | hostapd | mosquitto) service=$package ;;
                wpasupplicant) service=wpa_supplicant ;;
                openssh-server) service=ssh ;;
                *) continue ;;
            esac
            update-rc.d "$service" disable >/dev/null 2>&1 || true
            for unit in "$service".{service,socket}; do
                systemctl disable "$unit" >/dev/null 2>&1 || true
            done
        done
    ' install "${missing[@]}"
}

find_python() {
    local python
    for python in "${PYTHON:-python3}" /usr/bin/python3 python3.1{4,3,2,1}; do
        if "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    fail "manetd needs Python 3.11 or later with venv; if you have one, name it in PYTHON"
}

install_project() {
    local extra=${1:-} stamp=$venv/installed${1:+-$1} wanted python
    # A venv holds absolute paths, so a checkout that has moved needs a new one.
    if [ "$(cat "$venv/checkout" 2>/dev/null)" != "$root" ] || ! "$venv/bin/python" -c '' 2>/dev/null; then
        python=$(find_python)
        "$python" -m venv --clear "${venv_options[@]}" "$venv"
        echo "$root" >"$venv/checkout"
    fi
    wanted=$(cksum <"$root/pyproject.toml")
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        say "Installing manetd into $venv"
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable ".${extra:+[$extra]}")
        echo "$wanted" >"$stamp"
    fi
    export PATH=$venv/bin:$PATH
}

# Run a command from .venv as root, and leave no compiled file of root's in the checkout.
with_root() { as_root env PATH="$PATH" PYTHONDONTWRITEBYTECODE=1 "$@"; }

# Run a command as this user where that is enough for the lab, and otherwise as root.
with_namespaces() {
    if { [ ! -e /dev/net/tun ] || [ -w /dev/net/tun ]; } &&
        unshare --user --map-root-user --net --pid --fork --mount-proc true 2>/dev/null; then
        "$@"
    else
        [ "$(id -u)" = 0 ] || say "This system keeps namespaces for root, so: sudo $*"
        with_root "$@"
    fi
}
