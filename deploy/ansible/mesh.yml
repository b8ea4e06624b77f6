# ansible-playbook -i inventory.yml mesh.yml --ask-become-pass
#
# That asks for the password of sudo on the nodes. Leave it out if sudo wants none.
# Every option of install.sh is a variable, manetd_OPTION. The nodes need no internet.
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
      [interface, stable_name, address, cell, channel, bssid, country, scheme, battery, position, mqtt]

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
              --name {{ manetd_name | default(inventory_hostname) | quote }}
              {% for option in options if query('varnames', '^manetd_' + option + '$') %}
              --{{ option | replace('_', '-') }} {{ lookup('vars', 'manetd_' + option) | quote }}
              {% endfor %}
              {% for network in [manetd_announce | default([])] | flatten %}
              --announce {{ network | quote }}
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
