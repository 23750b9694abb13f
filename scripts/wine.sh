#!/usr/bin/env bash
# Runs spotter's Windows build under Wine, on Debian 12. It needs micromamba, for a Windows Python.
#
#   scripts/wine.sh            the demo, then the portable tests
#   scripts/wine.sh ARGS...    what `py run.py ARGS...` does on Windows
#
# It installs as a site with no internet does, from a packed folder. Everything is kept in
# $SPOTTER_WINE. docs/windows.md says what Wine cannot show.
set -euo pipefail
cd "$(dirname "$0")/.."

home=${SPOTTER_WINE:-$HOME/.cache/spotter-wine}
python=3.12
site=$home/spotter
export WINEPREFIX=$home/prefix WINEDEBUG=-all
export WINEDLLOVERRIDES=ucrtbase=n,b # Microsoft's own C library, which comes with this Python
# The tests of files, sockets and processes. Those of hearing and measuring are left out for time.
# A test that needs Linux skips itself.
portable=(
    tests/{audio/test_decode.py,console,core,incidents,install,notify,outputs,settings,sources,supervision}
    tests/{cli/test_commands,running/test_live_pipeline,workers/test_scheduler}.py
    --ignore tests/sources/test_end_to_end.py --ignore tests/console/test_page.py
)

make_windows() {
    local packages=(gcc-mingw-w64-x86-64-win32 wine wine64) as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    dpkg -s "${packages[@]}" >/dev/null 2>&1 ||
        "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${packages[@]}"
    micromamba create -y -q -p "$home/python" -c conda-forge --platform win-64 "python=$python"
    wine winecfg -v win10
    # Wine 8 lacks CopyFile2, a call that _wmi makes, and the source of random bytes that Rust uses.
    echo 'import _winapi; del _winapi.CopyFile2' >"$home/python/Lib/sitecustomize.py"
    rm "$home/python/DLLs/_wmi.pyd"
    cat >"$home/random.c" <<'C'
extern unsigned char SystemFunction036(void *buffer, unsigned long length);
__declspec(dllexport) int ProcessPrng(void *buffer, unsigned long long length) {
    return SystemFunction036(buffer, length);
}
C
    x86_64-w64-mingw32-gcc -shared "$home/random.c" -ladvapi32 \
        -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll"
    touch "$home/made"
}

test_libraries() {
    python3 -c 'import tomllib
extras = tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]
print(*extras["test"], sep="\n")'
}

pack() {
    echo 'model = "base"' >"$home/quick.toml"
    python3 run.py pack "$site" --system windows-amd64 --python $python --config "$home/quick.toml"
    python3 -m pip download --quiet --dest "$site/wheels/windows-amd64-$python" \
        --platform win_amd64 --python-version $python --only-binary :all: \
        --constraint requirements.lock --requirement <(test_libraries)
}

# Wine gives Python no usable handle for a terminal or a file, so its output goes through a pipe.
run_py() {
    (cd "$site" && env -u PYTHONPATH -u SPOTTER_MODELS -u PIP_FIND_LINKS \
        wine "$home/python/python.exe" run.py "$@" </dev/null 2>&1 | cat)
}

mkdir -p "$home"
[ -e "$home/made" ] || make_windows
pack
if [ $# -gt 0 ]; then
    run_py "$@"
else
    run_py demo --json --config ../quick.toml | tee "$home/demo.log"
    grep -q '"type": "alert"' "$home/demo.log"
    run_py test -n 0 "${portable[@]}"
fi
