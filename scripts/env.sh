# Source this from bash to build and run the nodes: `. scripts/env.sh`, or with `--tests` for the
# test tools as well. It uses the sourced ROS 2 if there is one. What is missing goes into .ros/.

# _occfuse_once FOLDER KEY COMMAND...: makes FOLDER anew with COMMAND, unless it was made for KEY.
_occfuse_once() {
  local folder=$1 key="$1 $2"
  shift 2
  [[ -f $folder/made-for && $(<"$folder/made-for") == "$key" ]] && return
  echo "Installing into $folder" >&2
  rm -rf "$folder"
  "$@" && echo "$key" >"$folder/made-for"
}

# A virtual environment that also sees the packages of the ROS's Python, and keeps its NumPy,
# against which the message modules were compiled.
_occfuse_tools() {
  local tools=$1 site numpy
  python3 -m venv "$tools" &>/dev/null || python3 -m venv --without-pip "$tools" || return
  site=$("$tools/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
  python3 -c 'import site; print(*site.getsitepackages(), sep="\n")' >"$site/ros.pth"
  numpy=$(python3 -c 'import numpy; print("==" + numpy.__version__)' 2>/dev/null) || numpy=
  "$tools/bin/python" -m pip install --quiet --disable-pip-version-check --no-warn-conflicts \
    "numpy$numpy" --requirement "$2"
}

_occfuse_env() {
  local scripts root package
  scripts=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd -P)
  root=${scripts%/*}
  if ! command -v cargo >/dev/null; then
    echo "error: cargo is not on PATH; install Rust with rustup, then open a new shell" >&2
    return 1
  fi

  if [[ -z ${ROS_DISTRO:-} || -z ${AMENT_PREFIX_PATH:-} ]]; then
    _occfuse_once "$root/.ros/jazzy" "$(cat "$scripts"/{install-ros,ros-wheels.txt} | cksum)" \
      "$scripts/install-ros" "$root/.ros/jazzy" || return
    . "$root/.ros/jazzy/ros-env.sh"
  fi
  "$scripts/check-distro" || return
  for package in $(sed -n 's#.*<depend>\(.*\)</depend>#\1#p' "$root/package.xml"); do
    if ! python3 -c "import ament_index_python as a; a.get_package_prefix('$package')" 2>/dev/null; then
      echo "error: the sourced ROS 2 lacks $package, or python3 is not its Python; install" \
        "ros-$ROS_DISTRO-${package//_/-}, or run this in a shell without ROS" >&2
      return 1
    fi
  done

  # r2r's bindings need libclang. Its wheel has no stddef.h, so the C compiler's is used.
  if [[ -z ${LIBCLANG_PATH:-} ]] && ! compgen -G '/usr/lib/llvm-*/lib/libclang.so*' >/dev/null; then
    _occfuse_once "$root/.ros/libclang" 18.1.1 python3 -m pip install --quiet \
      --disable-pip-version-check --target "$root/.ros/libclang" libclang==18.1.1 || return
    export LIBCLANG_PATH=$root/.ros/libclang/clang/native
    export BINDGEN_EXTRA_CLANG_ARGS="-I$(cc -print-file-name=include)"
  fi

  if [[ ${1:-} == --tests && $(command -v python3) != "$root/.ros/tools/bin/python3" ]]; then
    _occfuse_once "$root/.ros/tools" "$(command -v python3) $(cksum <"$scripts/test-tools.txt")" \
      _occfuse_tools "$root/.ros/tools" "$scripts/test-tools.txt" || return
    export PATH=$root/.ros/tools/bin:$PATH
  fi
  export OCCFUSE_BIN=${CARGO_TARGET_DIR:-$root/target}/release
}

_occfuse_env "$@"
