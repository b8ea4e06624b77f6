# The node's further radios and cables. Sourced after interface_names.sh.
#
# Radios and bare cables are *taken* from NetworkManager, and listed in a file so that they can be
# given back. Any other cable stays as it is, since the daemon works beside a DHCP address.
# shellcheck shell=bash disable=SC2034,SC2154

taken_file=$home/taken

# Of each further radio: its name to be, its channel, its index if it is there, and its link file.
radios=() radio_channels=() radio_indexes=() radio_links=()
bare_cables=()

index_of() { ip -o link show dev "$1" 2>/dev/null | cut -d : -f 1 || true; }

interface_at() { ip -o link show | sed -nE "s/^$1: ([^:@]+).*/\1/p"; }

is_among() { [[ " ${*:2} " = *" $1 "* ]]; }

# taken radio|cable
taken() { sed -n "s/^$1 //p" "$taken_file" 2>/dev/null || true; }

link_file_of() { echo "${link_file%/*}/10-manetd-$1.link"; }

# further_link_with KEY VALUE prints the link file of the further radio that has it, or fails.
further_link_with() { grep -lsxF -e "$1=$2" -e "# $1=$2" "${link_file%/*}"/10-manetd-*.link | head -1 | grep .; }

# The name of the Nth further radio: mesh1 comes after mesh0, and ridge1 after ridge0.
further_name() {
    [[ -n $link && $interface =~ ^(.*[^0-9])([0-9]*)$ ]] || { echo "mesh$1"; return; }
    echo "${BASH_REMATCH[1]}$((10#0${BASH_REMATCH[2]} + $1))"
}

# choose_radio NAME_OR_ADDRESS CHANNEL
choose_radio() {
    local wanted=$1 found=$1 file='' former match='' name text=''
    if [[ $wanted = *:* ]]; then
        found=$(interface_with "${wanted,,}")
        file=$(further_link_with PermanentMACAddress "${wanted,,}" || further_link_with Name "$found" || true)
    elif file=$(further_link_with FormerName "$wanted" || further_link_with Name "$wanted"); then
        # The same options mean the same radio, whichever has that name now.
        found=$(link_file=$file pinned_device)
        if [[ -z $found && $wanted != "$device" ]] && exists "$wanted"; then
            note "$(link_file=$file pinned Name) is gone, so $wanted takes its place"
            found=$wanted
        fi
    elif [[ -n $held && $wanted = "$(pinned FormerName)" ]]; then
        found=$held
    else
        exists "$wanted" || no_such_interface "$wanted"
    fi
    [[ -n $file || $found != "$held" || ! -e $link_file ]] || file=$link_file
    former=$found
    [ -z "$file" ] || former=$(link_file=$file pinned FormerName)

    if [ -n "$found" ] && is_among "$(index_of "$found")" "$(index_of "$device")" "${radio_indexes[@]}"; then
        fail "--radio $wanted is $found, which the mesh has already; give each radio's link address" 2
    fi
    name=$(further_name $((${#radios[@]} + 1)))
    if [ -z "$found" ]; then
        note "the radio $wanted is not there; the node will use it as $name when it is plugged in"
        match="PermanentMACAddress=${wanted,,}"
        [ -z "$file" ] || match=$(grep -E '^(PermanentMACAddress|Driver|Path)=' "$file")
    elif [ "${stable[0]-named}" = '' ] || { [ -z "$file" ] && ! is_unsteady "$found"; }; then
        name=$found
        [ -z "$file" ] || name=$(link_file=$file kernel_name)
    elif [[ $wanted != *:* && $known_by = address && -z $file && $(permanent_address_of "$found") = ?[2367abef]:* ]]; then
        note "$found keeps its name, because its link address is locally administered and may be" \
            "new at each boot. If it is not, give --radio $(permanent_address_of "$found"):$2"
        name=$found
    else
        match=$(match_for "$found")
    fi
    if [ -n "$match" ]; then
        text=$(link_file_for "$match" "$former" "$name")
        ! exists "$name" || is_among "$name" "$found" "$held" || [ -e "$(link_file_of "$name")" ] ||
            fail "another interface is called $name; choose other names with --stable-name"
    fi
    radios+=("$name") radio_channels+=("$2") radio_indexes+=("$(index_of "$found")") radio_links+=("$text")
}

choose_further() {
    local each seen=("$interface")
    for each in "${wanted_radios[@]}"; do choose_radio "${each%:*}" "${each##*:}"; done
    for each in "${radios[@]}" "${cables[@]}" "${bare_cables[@]}"; do
        ! is_among "$each" "${seen[@]}" || fail "the options name $each twice" 2
        seen+=("$each")
    done
    for each in "${cables[@]}" "${bare_cables[@]}"; do
        [[ $each != "$device" && ! -e /sys/class/net/$each/phy80211 ]] ||
            fail "$each is not a further cable; for a radio, give --radio $each:CHANNEL" 2
        exists "$each" || note "there is no $each; the node will use it when it is plugged in"
        [[ $known_by != driver || $each != enx* ]] ||
            note "$each is named after its link address, so a copy of this card will not find it"
    done
}

# Whether the radio that was taken under this name is to stay, under the same name.
radio_stays() {
    local n
    for n in "${!radios[@]}"; do
        [[ ${radios[n]} != "$1" || ${radio_indexes[n]} != "$(index_of "$1")" ]] || return 0
    done
    return 1
}

# The present names of the interfaces that are about to be taken, renamed or given back.
changing_hands() {
    local name n
    for name in $(taken radio); do radio_stays "$name" || echo "$name"; done
    for n in "${!radios[@]}"; do
        name=$(interface_at "${radio_indexes[n]}")
        [ -z "$name" ] || is_among "$name" "$(taken radio | xargs)" || echo "$name"
    done
    for name in "${bare_cables[@]}"; do is_among "$name" "$(taken cable | xargs)" || echo "$name"; done
}

# Give back what was taken and is not wanted any more.
release_further() {
    local name file
    for name in $(taken radio); do
        ! radio_stays "$name" || continue
        file=$(link_file_of "$name")
        systemctl disable --quiet "manetd-radio@$name" 2>/dev/null || true
        exists "$name" || name=''
        link_file=$file give_back "$name"
    done
    for name in $(taken cable); do
        is_among "$name" "${bare_cables[@]}" || ! exists "$name" || tell_network_manager "$name" yes
    done
}

take_further() {
    local n name file present
    # The list comes first, so that a run that is cut short can be undone.
    if [ ${#radios[@]}${#bare_cables[@]} = 00 ]; then
        rm -f "$taken_file"
    else
        put restart 644 "$taken_file" < <(
            for name in "${radios[@]}"; do echo "radio $name"; done
            for name in "${bare_cables[@]}"; do echo "cable $name"; done
        )
    fi
    for n in "${!radios[@]}"; do
        name=${radios[n]} file=$(link_file_of "${radios[n]}") present=$(interface_at "${radio_indexes[n]}")
        if [ -n "${radio_links[n]}" ]; then put other 644 "$file" <<<"${radio_links[n]}"; else rm -f "$file"; fi
        if [[ -n $present && $present != "$name" ]]; then
            tell_network_manager "$present" no
            rename "$present" "$name"
            ip -4 address flush dev "$name"
            changed restart "$present, $(permanent_address_of "$name"), is now $name"
        fi
        if ! systemctl is-enabled --quiet "manetd-radio@$name"; then
            systemctl enable --quiet "manetd-radio@$name"
            changed restart "manetd-radio@$name is enabled"
        fi
    done
}

# As dotted keys, so that --extra-config can still add keys at the top, and to these tables.
further_config() {
    local n name
    for n in "${!radios[@]}"; do echo "interfaces.$(toml_key "${radios[n]}").channel = ${radio_channels[n]}"; done
    for name in "${cables[@]}" "${bare_cables[@]}"; do echo "interfaces.$(toml_key "$name").kind = \"cable\""; done
}

toml_key() { if [[ $1 =~ ^[A-Za-z0-9_-]+$ ]]; then echo "$1"; else quoted "$1"; fi; }

device_list() { printf 'interface-name:=%s\n' "$@" | paste -sd ,; }

network_manager_config() {
    echo "[device-manetd]"
    echo "match-device=$(device_list "$interface" "${radios[@]}" "${bare_cables[@]}")"
    echo "managed=0"
    [ ${#cables[@]} = 0 ] || cat <<END

# If the daemon's address is there first, NetworkManager would otherwise not ask for one by DHCP.
[device-manetd-cables]
match-device=$(device_list "${cables[@]}")
keep-configuration=no
END
}

# While the daemon is stopped. It leaves alone an IBSS that it finds, which may be the old one.
prepare_further_radios() {
    local name membership
    membership=$(grep -E '^(cell |interfaces\.)' "$etc/manetd.toml" || true)
    for name in "${radios[@]}"; do
        exists "$name" || continue
        if [ "$membership" != "$(cat "$home/joined-further" 2>/dev/null)" ]; then
            ip link set dev "$name" down
            ip -4 address flush dev "$name"
        fi
        systemctl start "manetd-radio@$name"
    done
    echo "$membership" >"$home/joined-further"
}
