# Copy this to inventory.yml. Reach the nodes by something other than the mesh's own interface.
mesh:
  vars:
    # The user that you named when you wrote the cards. Its password, which sudo asks for, is not
    # kept here: run the playbook with --ask-become-pass.
    ansible_user: pi
    manetd_cell: ridge
    manetd_channel: 6
    manetd_country: GB
    manetd_mqtt: mqtt://192.168.1.10
    # manetd_multicast: [239.255.0.0/16]
    # Paths on this machine. The key is made on the first run: keep it safe, and out of git.
    manetd_key: "{{ inventory_dir }}/mesh.key"
    # manetd_mqtt_credentials: "{{ inventory_dir }}/mqtt.credentials"
    # manetd_mqtt_ca: "{{ inventory_dir }}/ca.pem"
  hosts:
    base:
      ansible_host: 192.168.1.21
      manetd_address: 10.0.0.1/24
      manetd_announce: [192.168.1.0/24]
      # manetd_gateway_check: [192.168.1.1]
    ridge-2:
      ansible_host: 192.168.1.22
      manetd_address: 10.0.0.2/24
      manetd_battery: pisugar
    ridge-3:
      ansible_host: 192.168.1.23
      manetd_address: 10.0.0.3/24
      manetd_battery: waveshare-ups-hat-b
    ridge-4:
      ansible_host: 192.168.1.24
      manetd_address: 10.0.0.4/24
      # A USB adapter, by the address that `ip link` shows: it may be wlan0 or wlan1 today.
      manetd_interface: "00:c0:ca:12:34:56"
      # The onboard radio too, on a channel of its own, and a cable that keeps its DHCP address.
      # manetd_radio: ["b8:27:eb:12:34:56:11"]
      # manetd_cable: [eth0]
