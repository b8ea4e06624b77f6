#!/usr/bin/env bash
# Makes this machine a node of a mesh, now and at every boot. Running it again changes only what
# differs. The options are the whole config: one that is left out goes back to its default.
#
# usage: sudo install.sh --address 10.0.0.7/24 [OPTION...]
#
#   --address CIDR           this node's; with auto:10.0.0.0/16 it chooses one, and the card can be copied
#   --interface IF           its name, or its permanent link address; default wlan0
#   --stable-name NAME       what to call it from now on, since wlan0 and wlan1 can swap at boot;
#                            by default the node keeps its own, or takes mesh0; "" for the kernel's
#   --radio IF:CHANNEL       a further radio, by name or link address; it becomes mesh1, mesh2 and so on
#   --cable IF               a further Ethernet interface, which keeps its DHCP address and its logins
#   --bare-cable IF          one that leads only to other nodes, and is taken from NetworkManager
#   --known-by WHAT          how a radio is found at boot: by its address, or by its driver, which
#                            also holds in another Pi; driver by default under --address auto:CIDR
#   --cell NAME              the SSID of the IBSS, default manet; "" if the interface is not Wi-Fi
#   --channel N              default 1
#   --bssid MAC              by default the nodes agree on one
#   --country CODE           such as GB; a Pi keeps Wi-Fi blocked until it has one
#   --key-file FILE          the mesh's key; by default the node keeps its own, or makes one
#   --no-key                 run without authentication
#   --name NAME   --scheme NAME   --battery SOURCE   --position SOURCE   --multicast CIDR
#   --announce CIDR   --gateway-check ADDRESS   --no-masquerade
#   --mqtt URL    --mqtt-credentials FILE   --mqtt-ca FILE   --mqtt-certificate FILE
#   --extra-config FILE      TOML to add, such as a [protocol] table
#   --force                  take the interface even if someone is logged in through it
#
# Repeat --radio, --cable, --bare-cable, --multicast, --announce and --gateway-check for each value.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=deploy/common.sh
source "$here/common.sh"
# shellcheck source=deploy/interface_names.sh
source "$here/interface_names.sh"
# shellcheck source=deploy/further_interfaces.sh
source "$here/further_interfaces.sh"

quoted() { local value=${1//\\/\\\\}; printf '"%s"' "${value//\"/\\\"}"; }

declare -A text=([interface]=wlan0 [cell]=manet) files=() lists=()
channel=1 country='' extra='' force='' keyless='' known_by='' unmasked=''
stable=() wanted_radios=() cables=() bare_cables=()
while [ $# -gt 0 ]; do
    option=${1#--}
    case $1 in
        -h | --help) sed -n '2,/^set /s/^# \?//p' "$0"; exit ;;
        --force) force=yes; shift; continue ;;
        --no-key) keyless=yes; shift; continue ;;
        --no-masquerade) unmasked=yes; shift; continue ;;
    esac
    [ $# -ge 2 ] || fail "$1 needs a value; see --help" 2
    case $1 in
        --interface | --address | --cell | --bssid | --name | --scheme | --battery | --position | --mqtt)
            text[$option]=$2 ;;
        --key-file | --mqtt-credentials | --mqtt-ca | --mqtt-certificate | --extra-config)
            [ -f "$2" ] || fail "$1: there is no file $2" 2
            if [ "$1" = --extra-config ]; then extra=$2; else files[${option//-/_}]=$2; fi ;;
        --announce | --multicast | --gateway-check) lists[${option//-/_}]+="$(quoted "$2")," ;;
        --radio)
            [[ $2 =~ ^([[:alnum:]_.-]{1,15}|([[:xdigit:]]{2}:){5}[[:xdigit:]]{2}):[1-9][0-9]{0,2}$ ]] ||
                fail "--radio must be a name or a link address, and then a channel, as in wlan1:11" 2
            wanted_radios+=("$2") ;;
        --cable | --bare-cable)
            [[ $2 =~ ^[[:alnum:]_.-]{1,15}$ ]] || fail "$1 must be an interface's name, such as eth0" 2
            if [ "$1" = --cable ]; then cables+=("$2"); else bare_cables+=("$2"); fi ;;
        --known-by) [[ $2 =~ ^(address|driver)$ ]] || fail "--known-by must be address or driver" 2; known_by=$2 ;;
        --stable-name)
            [[ $2 =~ ^([a-z][a-z0-9_]{0,14})?$ && ! $2 =~ ^(wlan|wwan|eth|usb)[0-9]+$ ]] ||
                fail "--stable-name must be a short name that the kernel never gives, such as mesh0" 2
            stable=("$2") ;;
        --channel) [[ $2 =~ ^[1-9][0-9]*$ ]] || fail "--channel must be a number" 2; channel=$2 ;;
        --country) [[ $2 =~ ^[A-Za-z]{2}$ ]] || fail "--country must be two letters" 2; country=${2^^} ;;
        *) fail "unknown option $1; see --help" 2 ;;
    esac
    shift 2
done
countries=/usr/share/zoneinfo/iso3166.tab # raspi-config takes no others, and does not say so.
[ -z "$country" ] || [ ! -e $countries ] || grep -q "^${country}[[:space:]]" $countries ||
    fail "--country must be an ISO 3166 code, such as GB, and $country is none" 2
[ -n "${text[address]:-}" ] || fail "give this node's --address, such as 10.0.0.7/24" 2
[ -n "${text[cell]}" ] || unset 'text[cell]'
[[ -n ${text[cell]:-} || ${#wanted_radios[@]} = 0 ]] || fail "--radio needs a --cell to join" 2
if [[ ${text[address]} = auto:* ]]; then : "${known_by:=driver}"; else : "${known_by:=address}"; fi

need_root
[ -d /run/systemd/system ] || fail "this needs systemd"
/usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "this needs Python 3.11 or later as /usr/bin/python3"
choose_interface "${text[interface]}" "${stable[@]}"
text[interface]=$interface
previous=$(installed_interface) held=$(mesh_device) moving=''
[[ $previous = "$interface" && $held = "$device" && $device = "$interface" ]] || moving=yes
[ -n "$force" ] || [ -z "$moving" ] || refuse_if_logged_in_through "$device"
choose_further
[ -n "$force" ] || for name in $(changing_hands); do refuse_if_logged_in_through "$name"; done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
bundle=$here/..
if [ ! -d "$bundle/lib" ]; then
    bash "$here/bundle.sh" "$work/bundle.tar.gz"
    tar -C "$work" -xf "$work/bundle.tar.gz"
    bundle=$work/manetd-bundle
fi

manetd() { PYTHONPATH=$bundle/lib /usr/bin/python3 -BPs -m manetd "$@"; }

# The config, with the files that it names in the folder $1.
config() {
    local key
    echo "# Written by install.sh, which replaces it each time that it runs."
    for key in interface address cell bssid name scheme battery position mqtt; do
        [ -z "${text[$key]:-}" ] || echo "$key = $(quoted "${text[$key]}")"
    done
    [ -z "${text[cell]:-}" ] || echo "channel = $channel"
    for key in key_file mqtt_credentials mqtt_ca mqtt_certificate; do
        [ -z "${files[$key]:-}" ] || echo "$key = \"$1/${key/key_file/key}\""
    done
    for key in announce gateway_check multicast; do
        [ -z "${lists[$key]:-}" ] || echo "$key = [${lists[$key]}]"
    done
    [ -z "$unmasked" ] || echo "masquerade = false"
    further_config
    [ -z "$extra" ] || cat "$extra"
}

# Nothing on the machine changes until the whole config has been found good.
if [ -n "$keyless" ]; then
    unset 'files[key_file]'
elif [ -z "${files[key_file]:-}" ]; then
    files[key_file]=$etc/key
    if [ ! -e $etc/key ]; then
        files[key_file]=$work/new-key
        manetd keygen "$work/new-key"
    fi
fi
for key in "${!files[@]}"; do cp "${files[$key]}" "$work/${key/key_file/key}"; done
config "$work" >"$work/manetd.toml"
manetd check --config "$work/manetd.toml" >/dev/null

restart='' reload='' other=''
changed() { echo "changed: $2"; printf -v "$1" yes; }

# put EFFECT MODE FILE: standard input becomes FILE, atomically, unless FILE holds just that.
put() {
    cat >"$work/draft"
    if ! cmp -s "$work/draft" "$3"; then
        mkdir -p "${3%/*}"
        install -m "$2" -g "$([ "$2" = 640 ] && echo manetd || echo root)" "$work/draft" "$3.new"
        mv "$3.new" "$3"
        changed "$1" "$3"
    fi
}

if ! getent passwd manetd >/dev/null; then
    useradd --system --user-group --no-create-home --home-dir /nonexistent --shell /usr/sbin/nologin manetd
    changed restart "the user manetd"
fi
if getent group i2c >/dev/null && [[ " $(id -nG manetd) " != *" i2c "* ]]; then
    usermod --append --groups i2c manetd
    changed restart "the user manetd may use I2C"
fi

# An upgrade of the system brings a Python that cannot use what the last one compiled.
compiled=$home/lib/manetd/__pycache__/__init__.$(/usr/bin/python3 -c 'import sys; print(sys.implementation.cache_tag)').pyc
if [ ! -e "$compiled" ] || ! diff -rq -x __pycache__ "$bundle/lib" $home/lib >/dev/null 2>&1; then
    rm -rf $home/new
    mkdir -p $home
    cp -r "$bundle/lib" $home/new
    # The daemon cannot write here, and would compile at every start. It uses little of scapy.
    /usr/bin/python3 -m compileall -qq -d $home/lib -x '/scapy/(contrib|layers|modules|tools)/' $home/new || true
    rm -rf "${home:?}/lib"
    mv $home/new $home/lib
    changed restart $home/lib
fi
put restart 755 $launcher <<END
#!/usr/bin/python3 -IB
import sys

sys.path.insert(0, "$home/lib")
from manetd.cli import main

main(prog_name="manetd")
END
put other 755 $home/uninstall.sh <"$here/uninstall.sh"
for script in common.sh interface_names.sh further_interfaces.sh; do put other 644 $home/$script <"$here/$script"; done
put restart 644 $unit <"$bundle/systemd/manetd@.service"
put restart 644 $radio_unit <"$bundle/systemd/manetd-radio@.service"
put other 644 $modules <<<$'tun\nnf_tables\nnft_fib_ipv4\nsch_ingress\ncls_u32\nact_mirred'
modprobe -a tun nf_tables nft_fib_ipv4 sch_ingress cls_u32 act_mirred || true

if [ -n "$(changing_hands)" ] && [ -n "$previous" ]; then
    systemctl stop "manetd@$previous"
    restart=yes
fi
index=$(index_of "$device")
release_further
device=$(interface_at "$index") # It may have been a further radio.
if [ -n "$moving" ] && has_taken_an_interface; then
    [ -z "$previous" ] || systemctl disable --quiet --now "manetd@$previous"
    [ "$held" = "$device" ] || give_back "$held"
    rm -f $home/joined
fi
if [ -n "$link" ]; then
    put other 644 $link_file <<<"$link"
elif [ -e $link_file ]; then
    rm $link_file
    changed other $link_file
fi
if [ "$device" != "$interface" ]; then
    tell_network_manager "$device" no
    rename "$device" "$interface"
    changed restart "$device, $(permanent_address_of "$interface"), is now $interface"
fi
take_further

# New keys and passwords need only a reload, so rotating them interrupts nothing.
for key in "${!files[@]}"; do put reload 640 "$etc/${key/key_file/key}" <"$work/${key/key_file/key}"; done
put restart 644 $etc/manetd.toml < <(config $etc)

if [ -d /etc/NetworkManager ]; then
    put restart 644 $unmanaged < <(network_manager_config)
    [ -z "$restart" ] || for name in "$interface" "${radios[@]}" "${bare_cables[@]}"; do
        ! exists "$name" || tell_network_manager "$name" no
    done
fi
if [ -n "$country" ]; then
    put restart 644 $regulatory <<<"options cfg80211 ieee80211_regdom=$country"
    if [ -n "$restart" ] && command -v raspi-config >/dev/null; then
        raspi-config nonint do_wifi_country "$country"
    elif [ -n "$restart" ] && command -v iw >/dev/null; then
        iw reg set "$country"
    fi
fi

service=manetd@$interface
if ! systemctl is-enabled --quiet "$service" || ! systemctl is-active --quiet "$service"; then
    systemctl enable --quiet "$service"
    changed restart "$service is enabled"
fi
if [ -n "$restart" ]; then
    systemctl daemon-reload
    systemctl stop "$service"
    # The daemon leaves alone the IBSS and address that it finds, which may be the old ones.
    membership=$(grep -E '^(address|cell|bssid|channel) ' $etc/manetd.toml)
    if [ "$membership" != "$(cat $home/joined 2>/dev/null)" ]; then
        ip link set dev "$interface" down
        ip -4 address flush dev "$interface"
        [ -n "${text[cell]:-}" ] || ip link set dev "$interface" up
        echo "$membership" >$home/joined
    fi
    prepare_further_radios
    if ! systemctl start "$service"; then
        journalctl --no-pager --lines 5 --output cat --unit "$service" >&2
        $launcher doctor >&2 || true
        fail "$service did not start"
    fi
elif [ -n "$reload" ]; then
    systemctl reload "$service"
fi

all=$(printf '%s, ' "$interface" "${radios[@]}" "${cables[@]}" "${bare_cables[@]}")
if [ -z "$restart$reload$other" ]; then
    echo "Nothing changed."
elif [ -e "$work/new-key" ]; then
    echo "This node routes on ${all%, }, with a new key. Copy $etc/key, and give it to the others as --key-file."
else
    echo "This node routes on ${all%, }. Try: sudo manetd neighbors"
fi
