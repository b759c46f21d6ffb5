- name: Plan from a temporary copy
  check_mode: false
  block:
    - name: Make a temporary directory
      ansible.builtin.tempfile:
        state: directory
        prefix: fitout.
      register: fitout_copy
      changed_when: false

    - name: Send the bundle
      ansible.builtin.copy:
        src: "{{ fitout_bundle }}"
        dest: "{{ fitout_copy.path }}/bundle.sh"
        mode: "0700"
      changed_when: false
      diff: false

    - name: Send the flags and the environment
      ansible.builtin.template:
        src: run.sh.j2
        dest: "{{ fitout_copy.path }}/run.sh"
        mode: "0600"
      vars:
        # These say how to install, not what, and a plan does not take them.
        fitout_run_args: "{{ ['plan', '--json'] + (fitout_args | reject('match', '--atomic$|--jobs=|--yes$') | list) }}"
      changed_when: false
      diff: false

    - name: Ask the bundle what it would do
      ansible.builtin.command:
        argv: [sh, "{{ fitout_copy.path }}/run.sh", "{{ fitout_copy.path }}/bundle.sh"]
      register: fitout_result
      changed_when: fitout_result.rc == 0 and (fitout_result.stdout | from_json).pending

  always:
    - name: Remove the temporary directory
      ansible.builtin.file:
        path: "{{ fitout_copy.path }}"
        state: absent
      when: fitout_copy.path is defined
      changed_when: false
