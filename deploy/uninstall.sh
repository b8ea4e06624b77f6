#!/usr/bin/env bash
# Removes manetd with its config, key and state, and gives the interfaces back.
#
# usage: sudo /opt/manetd/uninstall.sh [--keep-config] [--force]
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"
# shellcheck source=deploy/interface_names.sh
source "$(dirname "$0")/interface_names.sh"
# shellcheck source=deploy/further_interfaces.sh
source "$(dirname "$0")/further_interfaces.sh"

keep='' force=''
for option in "$@"; do
    case $option in
        --keep-config) keep=yes ;;
        --force) force=yes ;;
        *) fail "usage: ${0##*/} [--keep-config] [--force]" 2 ;;
    esac
done
need_root
interface=$(mesh_device)
[ -n "$force" ] || [ -z "$interface" ] || refuse_if_logged_in_through "$interface"
[ -n "$force" ] || for name in $(taken radio) $(taken cable); do refuse_if_logged_in_through "$name"; done

systemctl stop 'manetd@*'
systemctl reset-failed 'manetd@*' 2>/dev/null || true
rm -f /etc/systemd/system/*.wants/manetd{,-radio}@*.service $unit $radio_unit $launcher $unmanaged $regulatory $modules
systemctl daemon-reload
release_further
! has_taken_an_interface || give_back "$interface"
rm -rf $home /var/lib/manetd /var/cache/manetd /run/manetd
if [ -z "$keep" ]; then
    rm -rf $etc
    ! getent passwd manetd >/dev/null || userdel manetd
fi
echo "manetd is removed."
