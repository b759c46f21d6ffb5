- name: Make a folder for the bundle
  ansible.builtin.file:
    path: "{{ fitout_cache }}"
    state: directory
    mode: u+rwx
  changed_when: false

- name: Send the bundle
  ansible.builtin.copy:
    src: "{{ fitout_bundle }}"
    dest: "{{ fitout_cache }}/{{ fitout_bundle | basename }}"
    mode: "0700"
  register: fitout_copy
  changed_when: false
  diff: false

- name: Send the flags and the environment
  ansible.builtin.template:
    src: run.sh.j2
    dest: "{{ fitout_copy.dest | default(fitout_copy.path) }}.run"
    mode: "0600"
  vars:
    fitout_run_args: "{{ ['install', '--json'] + fitout_args }}"
  register: fitout_script
  changed_when: false
  diff: false

- name: Run the bundle
  ansible.builtin.command:
    argv:
      - sh
      - "{{ fitout_script.dest | default(fitout_script.path) }}"
      - "{{ fitout_copy.dest | default(fitout_copy.path) }}"
  register: fitout_result
  # The last line is the "done" event. A bundle that cannot start prints none.
  changed_when: (fitout_result.stdout_lines | default([]) | last | default('{}') | from_json).changed | default(false)
