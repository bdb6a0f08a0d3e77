#!/bin/sh
# Installs the tools that have no Python wheel: by apt where we may, else it prints the command.
set -eu

missing=""
command -v iverilog >/dev/null || missing="$missing iverilog"
command -v "${CXX:-c++}" >/dev/null || missing="$missing g++"
[ -n "$missing" ] || exit 0

if command -v apt-get >/dev/null; then
    if [ "$(id -u)" = 0 ]; then
        as_root=""
    elif sudo -n true 2>/dev/null; then
        as_root="sudo -n"
    else
        echo "Missing:$missing. Install with: sudo apt-get install$missing" >&2
        exit 3
    fi
    echo "Installing with apt-get:$missing"
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing >/dev/null
    exit 0
fi

if command -v dnf >/dev/null; then
    advice="sudo dnf install iverilog gcc-c++"
elif command -v pacman >/dev/null; then
    advice="sudo pacman -S iverilog gcc"
elif command -v brew >/dev/null; then
    advice="brew install icarus-verilog && xcode-select --install"
else
    advice="sudo apt-get install$missing (or your system's equivalent)"
fi
echo "Missing:$missing. Install with: $advice" >&2
exit 3
