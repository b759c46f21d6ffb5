# shellcheck shell=sh disable=SC2154
# Runs a Node.js program in a temporary subdirectory of the working directory.

# place_outside INDEX PATH: copies entry INDEX to PATH, which is outside the temporary directory.
place_outside() {
  if [ -d ".fitout-outside/$1" ]; then
    mkdir -p "$2" && cp -R ".fitout-outside/$1/." "$2"
  else
    mkdir -p "$(dirname "$2")" && cp ".fitout-outside/$1" "$2"
  fi || fail 1 "could not write $2"
}

main() {
  # All other arguments are passed to the program.
  case ${1-} in
    --fitout-list) list_parts; return ;;
    --fitout-extract) extract_parts "${2-}"; return ;;
  esac
  select_node
  # An existing $_temp_dir belongs to the user or to another process, so fall back to a name with a random suffix.
  if mkdir "$PWD/$_temp_dir" 2>/dev/null; then
    _temp_root=$PWD/$_temp_dir
  else
    _temp_root=$(mktemp -d "$PWD/$_temp_dir.XXXXXX") || fail 1 "cannot create a temporary directory in $PWD" "Run the script from a writable directory."
  fi
  unpack_part program "$_temp_root"
  cd "$_temp_root" || exit 1
  eval "$_placements"
  rm -rf .fitout-outside
  supervise_command "$_node" "./$_entry" "$@"
}
