# ansible-playbook -i inventory.yml mesh.yml --ask-become-pass
#
# That asks for the password of sudo on the nodes. Leave it out if sudo wants none.
# Every option of install.sh is a variable, manetd_OPTION. The nodes need no internet.
# An option that repeats takes a list, and manetd_masquerade=false gives --no-masquerade.
# manetd_bundle names a bundle that is already made, and manetd_state=absent uninstalls.
- name: Make each node a member of the mesh
  hosts: mesh
  gather_facts: false
  vars:
    wanted: "{{ manetd_state | default('present') == 'present' }}"
    key: "{{ manetd_key | default(inventory_dir + '/mesh.key') }}"
    bundle: "{{ manetd_bundle | default(inventory_dir + '/manetd-bundle.tar.gz') }}"
    force: "{{ ['--force'] if manetd_force | default(false) | bool else [] }}"
    secrets:
      key-file: "{{ key }}"
      mqtt-credentials: "{{ manetd_mqtt_credentials | default('') }}"
      mqtt-ca: "{{ manetd_mqtt_ca | default('') }}"
      mqtt-certificate: "{{ manetd_mqtt_certificate | default('') }}"
      extra-config: "{{ manetd_extra_config | default('') }}"
    files: "{{ secrets | dict2items | selectattr('value') | list }}"
    options:
      [interface, stable_name, known_by, address, cell, channel, bssid, country, name, scheme, battery,
       position, mqtt]
    repeated: [radio, cable, bare_cable, announce, gateway_check, multicast]
    # A node that chooses its address names itself too, so that its card can be copied.
    named_after_host: "{{ manetd_name is not defined and manetd_address | default('') is not match('auto:') }}"

  tasks:
    - name: Check sudo before anything changes
      block:
        - name: Try sudo
          ansible.builtin.command: "true"
          become: true
          changed_when: false
      rescue:
        - name: Say what to do
          ansible.builtin.fail:
            msg: >-
              Nothing could be run as root on {{ inventory_hostname }}. Raspberry Pi OS asks for a
              password for sudo: add --ask-become-pass and type it, or give each node's own as
              ansible_become_password. The error was:
              {{ ansible_failed_result.module_stderr | default(ansible_failed_result.msg, true) | trim }}

    - name: Make the mesh's key, once
      ansible.builtin.shell:
        cmd: umask 077; python3 -c 'import secrets; print(secrets.token_hex(32))' > {{ key | quote }}
        creates: "{{ key }}"
      delegate_to: localhost
      become: false
      run_once: true
      when: wanted

    - name: Pack manetd and its libraries
      ansible.builtin.command:
        argv: [bash, "{{ playbook_dir }}/../bundle.sh", "{{ bundle }}"]
      delegate_to: localhost
      become: false
      run_once: true
      changed_when: false
      when: wanted and manetd_bundle is not defined

    - name: Install
      when: wanted
      become: true
      block:
        - name: Make a private folder
          ansible.builtin.tempfile:
            state: directory
          register: folder
          changed_when: false

        - name: Send the bundle, the key and the broker's files
          ansible.builtin.copy:
            src: "{{ item.value }}"
            dest: "{{ folder.path }}/{{ item.key }}"
            mode: "0600"
          loop: "{{ files + [{'key': 'bundle', 'value': bundle}] }}"
          diff: false
          changed_when: false

        - name: Run the installer
          ansible.builtin.shell:
            chdir: "{{ folder.path }}"
            cmd: >-
              tar xf bundle && bash manetd-bundle/deploy/install.sh {{ force | join }}
              {% if named_after_host | bool %} --name {{ inventory_hostname | quote }} {% endif %}
              {% if not manetd_masquerade | default(true) | bool %} --no-masquerade {% endif %}
              {% for option in options if query('varnames', '^manetd_' + option + '$') %}
              --{{ option | replace('_', '-') }} {{ lookup('vars', 'manetd_' + option) | quote }}
              {% endfor %}
              {% for option in repeated %}
              {% for value in [lookup('vars', 'manetd_' + option, default=[])] | flatten %}
              --{{ option | replace('_', '-') }} {{ value | quote }}
              {% endfor %}
              {% endfor %}
              {% for file in files %} --{{ file.key }} {{ file.key }} {% endfor %}
          register: installer
          changed_when: "'Nothing changed.' not in installer.stdout"

        - name: Show the installer's advice
          ansible.builtin.debug:
            msg: "{{ installer.stderr_lines }}"
          when: installer.stderr | default('') != ''
      always:
        - name: Remove the folder
          ansible.builtin.file:
            path: "{{ folder.path }}"
            state: absent
          changed_when: false
          when: folder.path is defined

    - name: Uninstall
      ansible.builtin.command:
        argv: "{{ ['/opt/manetd/uninstall.sh'] + force }}"
        removes: /opt/manetd/uninstall.sh
      become: true
      when: not wanted
