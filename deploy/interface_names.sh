# A name for the mesh's radio that is the same at every boot. Sourced after common.sh.
#
# The kernel calls radios wlan0, wlan1 and so on in the order in which their drivers load, which
# varies. A link file has udev rename ours, which it knows by its permanent link address. The new
# name must be one that the kernel never gives out, because udev cannot swap two names.
#
# A card that is to be copied knows the radio by its driver instead, which is the same in every Pi.
# The functions here serve a further radio too, if `link_file` is set to that one's for the call.
# shellcheck shell=bash disable=SC2034,SC2154

link_file=/etc/systemd/network/10-manetd.link

exists() { ip link show dev "$1" >/dev/null 2>&1; }

# Each Wi-Fi or Ethernet interface, as "NAME ADDRESS". ip shows permaddr only where it differs.
permanent_addresses() {
    ip -o link show | sed -nE '
        s|^[0-9]+: ([^:@]+).* link/ether .* permaddr ([0-9a-f:]{17}).*|\1 \2|p
        s|^[0-9]+: ([^:@]+).* link/ether ([0-9a-f:]{17}).*|\1 \2|p'
}

permanent_address_of() { permanent_addresses | awk -v name="$1" '$1 == name { print $2 }'; }

interface_with() { permanent_addresses | awk -v address="$1" '$2 == address && !n++ { print $1 }'; }

udev_property() { udevadm info --query=property "/sys/class/net/$1" 2>/dev/null | sed -n "s/^$2=//p" || true; }

# Whether the kernel's or udev's name for a radio may mean another one, or none, at the next boot.
is_unsteady() { [[ $1 =~ ^wlan[0-9]+$ || ($known_by = driver && $1 = wlx*) ]]; }

# The lines of a link file that pick out this interface. Two radios with one driver differ by port.
match_for() {
    local driver='' port other twin
    [ "$known_by" != driver ] || driver=$(udev_property "$1" ID_NET_DRIVER)
    if [ -n "$driver" ]; then
        port=$(udev_property "$1" ID_PATH)
        # The other radio may be unplugged today.
        twin=$(grep -lsxF "Path=$port" "${link_file%/*}"/10-manetd*.link || true)
        while read -r other _; do
            [[ $other = "$1" || $(udev_property "$other" ID_NET_DRIVER) != "$driver" ]] || twin=yes
        done < <(permanent_addresses)
        if [[ -z $twin || -n $port ]]; then
            echo "Driver=$driver${twin:+$'\n'Path=$port}"
            return
        fi
    fi
    [ "$known_by" != driver ] ||
        note "only its link address tells $1 apart, so a copy of this card will not find that radio"
    echo "PermanentMACAddress=$(permanent_address_of "$1")"
}

# link_file_for MATCH FORMER_NAME NAME
link_file_for() {
    cat <<END
# Written by manetd's install.sh, so that the mesh's radio has one name at every boot.
# FormerName=$2

[Match]
$1
# The daemon's monitor interface has the same address.
OriginalName=wlan*

[Link]
Name=$3
END
}

# A value from the link file, or nothing if there is no such file.
pinned() { sed -n "s/^\(# \)\?$1=//p" "$link_file" 2>/dev/null || true; }

# What the link file's radio is called at present, or nothing if it is not there.
pinned_device() {
    if [ -n "$(pinned PermanentMACAddress)" ]; then
        interface_with "$(pinned PermanentMACAddress)"
    elif exists "$(pinned Name)"; then
        pinned Name
    fi
}

has_taken_an_interface() { [ -e "$home/joined" ] || [ -e "$link_file" ]; }

# What the installed service's interface is called at present, or nothing if it is not there.
mesh_device() {
    local name
    name=$(installed_interface)
    if [ -e "$link_file" ]; then
        pinned_device
    elif exists "$name"; then
        echo "$name"
    fi
}

# The name to give back to the pinned radio. Another radio may have its former one by now.
kernel_name() {
    local name number=0
    name=$(pinned FormerName)
    while [ -z "$name" ] || { exists "$name" && [ "$name" != "$(pinned_device)" ]; }; do
        name=wlan$((number++))
    done
    echo "$name"
}

no_such_interface() {
    fail "there is no interface $1; this machine has $(permanent_addresses | paste -sd , | sed 's/,/, /g')"
}

# choose_interface NAME_OR_ADDRESS [STABLE_NAME]
#
# Sets `device` to what that interface is called now, and `interface` to what it will be called.
# Sets `link` to the text of the link file, or to nothing if there is to be none.
choose_interface() {
    local wanted=$1 stable=${2-mesh0} address former held further
    held=$(mesh_device)
    device=$wanted link=''
    if [[ $wanted = *:* ]]; then
        device=$(interface_with "${wanted,,}")
    elif [ -n "$held" ] && [ "$wanted" = "$(pinned FormerName)" ]; then
        device=$held # The same options mean the same radio, whichever has that name now.
    elif further=$(further_link_with FormerName "$wanted"); then
        device=$(link_file=$further pinned_device)
        device=${device:-$wanted}
    fi
    exists "$device" || no_such_interface "$wanted"
    interface=$device former=$device address=$(permanent_address_of "$device")
    if further=$(further_link_with Name "$device"); then
        former=$(link_file=$further pinned FormerName) interface=$(link_file=$further kernel_name)
    fi

    if [ -e "$link_file" ]; then
        stable=${2-$(pinned Name)}
        [ -n "$held" ] ||
            note "the mesh's radio, $(pinned PermanentMACAddress)$(pinned Driver), is gone, so $device takes its place"
    fi
    if [ -e "$link_file" ] && [ "$device" = "$held" ]; then
        former=$(pinned FormerName) interface=$(kernel_name)
    elif ! is_unsteady "$former" || [ -z "$stable" ]; then
        return
    elif [[ $wanted != *:* && $known_by = address && $address = ?[2367abef]:* ]]; then
        note "$device keeps its name, because its link address is locally administered and may be" \
            "new at each boot. If it is not, give --interface $address"
        return
    elif [[ $wanted != *:* && $# = 1 && $device = "$held" ]]; then
        note "$device keeps the name that it was installed with, which a second radio could take at" \
            "boot. To prevent that, give --stable-name mesh0"
        return
    fi
    [ -n "$stable" ] || return 0
    if exists "$stable" && [ "$stable" != "$held" ]; then
        fail "another interface is called $stable; choose a free name with --stable-name"
    fi
    interface=$stable link=$(link_file_for "$(match_for "$device")" "$former" "$stable")
}

# Do now what udev will do at the next boot.
rename() {
    udevadm control --reload 2>/dev/null || true
    [ "$1" != "$2" ] || return 0
    ip link set dev "$1" down
    ip link set dev "$1" name "$2"
    udevadm settle --timeout 10 2>/dev/null || true
}

# give_back DEVICE, which is empty if the interface is not there.
#
# Return it to NetworkManager, with a name of the kernel's, and with no address.
give_back() {
    local held=$1 name=$1
    [ ! -e "$link_file" ] || name=$(kernel_name)
    rm -f "$link_file"
    [ -n "$held" ] || return 0
    ip link set dev "$held" down
    ip -4 address flush dev "$held"
    ! command -v iw >/dev/null || iw dev "$held" set type managed 2>/dev/null || true
    rename "$held" "$name"
    tell_network_manager "$name" yes
}
