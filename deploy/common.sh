# What install.sh and uninstall.sh share: where things go.
# shellcheck shell=bash disable=SC2034

home=/opt/manetd
launcher=/usr/local/bin/manetd
etc=/etc/manetd
unit=/etc/systemd/system/manetd@.service
radio_unit=/etc/systemd/system/manetd-radio@.service
unmanaged=/etc/NetworkManager/conf.d/99-manetd.conf
regulatory=/etc/modprobe.d/manetd.conf
modules=/etc/modules-load.d/manetd.conf
export PATH=$PATH:/usr/sbin:/sbin

note() { echo "${0##*/}: $*" >&2; }
fail() { note "$1"; exit "${2:-1}"; }

need_root() { [ "$(id -u)" = 0 ] || fail "run this with sudo"; }

installed_interface() { sed -n 's/^interface = "\(.*\)"$/\1/p' $etc/manetd.toml 2>/dev/null || true; }

tell_network_manager() {
    if systemctl is-active --quiet NetworkManager; then
        nmcli general reload conf
        nmcli device set "$1" managed "$2" || true
    fi
}

# The addresses that people are logged in from. sudo hides SSH_CONNECTION, but our ancestors have it.
login_addresses() {
    local pid=$$
    while [ "${pid:-0}" -gt 1 ]; do
        tr '\0' '\n' 2>/dev/null <"/proc/$pid/environ" | sed -n 's/^SSH_CONNECTION=\([^ ]*\).*/\1/p'
        pid=$(awk '/^PPid:/ { print $2 }' "/proc/$pid/status")
    done
    ss -Htn state established '( sport = :22 )' | awk '{ sub(/:[0-9]+$/, "", $4); print $4 }'
}

refuse_if_logged_in_through() {
    local address
    while read -r address; do
        address=${address//[\[\]]/}
        address=${address#::ffff:}
        if [[ $address = *%"$1" || $(ip route get "$address" 2>/dev/null) = *" dev $1 "* ]]; then
            fail "someone is logged in through $1, from $address, and would be cut off; use --force to go on"
        fi
    done < <(login_addresses)
}
