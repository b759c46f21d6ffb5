# shellcheck shell=sh disable=SC2154
# Runs the installer in a bundle.

print_usage() {
  printf '%s\n' "Installs $_label." "" \
    "sh ${_self##*/} [--into DIR] [flags of fitout install, such as --yes, --with TASK and --json]" \
    "sh ${_self##*/} plan [--check] | verify | log | uninstall [--yes], each with the same --into" \
    "sh ${_self##*/} --list | --extract DIR"
}

allows_exec() {
  printf '#!/bin/sh\n' >"$1/probe" && chmod +x "$1/probe" && "$1/probe" 2>/dev/null
}

# Unpacks fitout into a persistent directory, like Node.js, because installed files may reference fitout's files.
unpack_fitout() {
  find_part fitout
  _fitout=$_runtime_dir/fitout-$_part_id
  [ ! -d "$_fitout" ] || return 0
  create_staging_dir
  unpack_part fitout "$_staging_dir"
  commit_staged fitout "$_fitout"
}

run_fitout() { supervise_command "$_node" "$_fitout/dist/bin/fitout.cjs" "$@"; }

# Runs verify, log or uninstall. Selects the installation by id, because a local checkout may have the same name.
run_installation_command() {
  _target_dir=${_runtime_dir%/*}/bundles/$_default_directory
  _previous=
  for _argument; do
    shift
    case $_previous$_argument in
      --into) _previous=--into= && continue ;;
      --into=*) _argument=$_previous$_argument && _target_dir=${_argument#*=} ;;
      *) set -- "$@" "$_argument" ;;
    esac
    _previous=
  done
  case $_target_dir in /*) ;; \~ | \~/*) _target_dir=$_home${_target_dir#?} ;; *) _target_dir=$PWD/$_target_dir ;; esac
  _lookup='const [, file, name] = process.argv, record = require(file); if (record.name === name) console.log(record.id)'
  _id=$("$_node" -e "$_lookup" -- "$_target_dir/.fitout-bundle.json" "$_name" 2>/dev/null)
  [ -n "$_id" ] || fail 2 "$_label is not installed in $_target_dir" "If it was installed with --into, pass the same --into."
  run_fitout "$_command" "$_id" "$@"
}

# Restarts this script with each --var in FITOUT_VAR_N, since other users can read the arguments of a process.
move_vars_to_environment() {
  _var_count=0 _remaining=$# _moved=''
  while eval "[ -n \"\${FITOUT_VAR_$((_var_count + 1))+set}\" ]"; do _var_count=$((_var_count + 1)); done
  while [ "$_remaining" -gt 0 ]; do
    _argument=$1 _remaining=$((_remaining - 1))
    shift
    if [ "$_argument" = --var ] && [ "$_remaining" -gt 0 ]; then
      _argument=--var=$1 _remaining=$((_remaining - 1))
      shift
    fi
    case $_argument in
      --var=*) _var_count=$((_var_count + 1)) _moved=yes && export "FITOUT_VAR_$_var_count=${_argument#*=}" ;;
      *) set -- "$@" "$_argument" ;;
    esac
  done
  [ -z "$_moved" ] || exec /bin/sh "$_self" "$@"
}

main() {
  move_vars_to_environment "$@"
  _command=install
  case ${1-} in
    -h | --help) print_usage; return ;;
    --list) list_parts; return ;;
    --extract) extract_parts "${2-}"; return ;;
    --extract=*) extract_parts "${1#*=}"; return ;;
    install | plan | verify | log | uninstall) _command=$1; shift ;;
  esac
  _temp_root=$(mktemp -d "${TMPDIR:-/tmp}/fitout.XXXXXX") || fail 1 "cannot create a temporary directory in ${TMPDIR:-/tmp}" "Set TMPDIR to a writable directory."
  case $_temp_root in /*) ;; *) _temp_root=$PWD/$_temp_root ;; esac
  # `plan` is read-only, so it unpacks the runtimes into $_temp_root unless that is mounted noexec.
  if [ "$_command" = plan ] && [ ! -d "$_runtime_dir" ] && allows_exec "$_temp_root"; then _runtime_dir=$_temp_root/runtime; fi
  select_node
  unpack_fitout
  if [ "$_command" = install ] || [ "$_command" = plan ]; then
    unpack_part installer "$_temp_root"
    run_fitout "$_command" "$_temp_root/fitout-bundle.json" --trust "$@"
  else
    run_installation_command "$@"
  fi
}
