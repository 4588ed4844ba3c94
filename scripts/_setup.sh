# The set-up that the scripts share. Source this file and call `setup [EXTRAS]`.
#
#   OTFS_CS_PYTHON     a Python with GNU Radio to build on (default: look for one, else install)
#   OTFS_CS_INSTALLER  apt or conda: what installs a missing GNU Radio (default: apt if it can)
#   OTFS_CS_VENV       the environment's folder (default: .venv, or one for each OTFS_CS_PYTHON)
#
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv
[ -z "${OTFS_CS_PYTHON:-}" ] || venv+=-$(cksum <<<"$OTFS_CS_PYTHON" | cut -d' ' -f1)
venv=${OTFS_CS_VENV:-$venv}
[[ $venv = /* ]] || venv=$PWD/$venv
state=$venv/otfs_cs-setup
oldest_gnuradio=3.10.5

# A NumPy 2 in ~/.local would hide the one that GNU Radio was built with.
export PYTHONNOUSERSITE=1

say() { printf 'setup: %s\n' "$*" >&2; }
die() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }

# Make the environment ready, with the EXTRAS of pyproject.toml ("a,b"), and enter it.
setup() {
    local extras=${1:-}
    is_ready "$extras" || in_turn build "$extras"
    # The base Python's folder has the matching grcc and gnuradio-companion.
    PATH=$venv/bin:$(sed -n 's/^home = //p' "$venv/pyvenv.cfg"):$PATH
    export VIRTUAL_ENV=$venv GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}
}

# Run a step that installs something: one at a time, where there are locks. Standard input and
# output belong to the command that follows.
in_turn() {
    (
        ! have flock || flock 9 || true
        "$@"
    ) 9<"$root/scripts/_setup.sh" </dev/null >&2
}

# Whatever a finished set-up depends on.
recipe() { { echo "$root $venv"; cat "$root/pyproject.toml" "$root/scripts/_setup.sh"; } | cksum; }

is_ready() { is_sound && [ "$(cat "$state/ready-$1" 2>/dev/null)" = "$(recipe)" ]; }

# The environment has not been moved, and its Python and GNU Radio are still there.
is_sound() {
    [ -x "$venv/bin/python" ] && [ -e "$state/gnuradio" ] &&
        [ "$(cat "$state/place" 2>/dev/null)" = "$venv" ]
}

build() {
    local extras=$1 numpy site
    ! is_ready "$extras" || return 0  # Another script did it while this one waited.
    # pip leaves half a package behind when it is interrupted.
    if [ -e "$state/installing" ] || ! is_sound; then make_venv; fi
    say "installing Python packages into $venv; later runs skip this"
    numpy=$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')
    touch "$state/installing"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        "numpy==$numpy" --editable "$root${extras:+[$extras]}" ||
        die "pip failed, as it says above. Run this again once that is mended."
    # An editable install alone would lose to a copy from an earlier `make install`.
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    mkdir -p "$site/gnuradio"
    ln -sfn "$root/python/otfs_cs" "$site/gnuradio/otfs_cs"
    recipe | tee "$state/ready-" >"$state/ready-$extras"
    rm "$state/installing"
}

make_venv() {
    local python found
    if [ ! -d "$state" ] && [ -n "$(ls -A "$venv" 2>/dev/null)" ]; then
        die "$venv was not made by these scripts. Move it, or set OTFS_CS_VENV to another folder."
    fi
    python=$(find_python) || {
        [ -z "${OTFS_CS_PYTHON:-}" ] || die "OTFS_CS_PYTHON=$OTFS_CS_PYTHON will not do:" \
            "$(gnuradio_of "$OTFS_CS_PYTHON" 2>&1 | tail -n 1)"
        install_gnuradio
        python=$(find_python) || die "GNU Radio is installed but does not import." \
            "In $root/python, \`/usr/bin/python3 -m otfs_cs doctor\` says why."
    }
    "$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv ||
        die "$python cannot make virtual environments. Install its venv package."
    say "building an environment on $python"
    mkdir -p "$state"
    touch "$state/installing"
    find "$venv/" -mindepth 1 -maxdepth 1 ! -name "${state##*/}" -exec rm -rf {} +
    rm -f "$state"/ready-*
    "$python" -m venv --system-site-packages "$venv"
    found=$(gnuradio_of "$venv/bin/python") ||
        die "an environment made from $python does not see GNU Radio. Set OTFS_CS_PYTHON."
    ln -sfn "$found" "$state/gnuradio"
    echo "$venv" >"$state/place"
}

# Print where the GNU Radio of Python $1 is, or fail with the reason.
gnuradio_of() {
    "$1" - "$oldest_gnuradio" <<'PYTHON'
import re, sys
from gnuradio import gr
def numbers(version):
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
if sys.version_info < (3, 10) or numbers(gr.version()) < numbers(sys.argv[1]):
    sys.exit("it needs at least Python 3.10 and GNU Radio " + sys.argv[1])
print(gr.__file__)
PYTHON
}

# The first python3 on PATH is often not the one that has GNU Radio.
find_python() {
    local python
    while IFS= read -r python; do
        if gnuradio_of "$python" >/dev/null 2>&1; then
            # Prefer the base of a virtual environment, which we may be about to replace.
            "$python" -c 'import sys; print(getattr(sys, "_base_executable", sys.executable))'
            return
        fi
    done < <(candidates)
    return 1
}

candidates() {
    if [ -n "${OTFS_CS_PYTHON:-}" ]; then
        echo "$OTFS_CS_PYTHON"
        return
    fi
    if [ "${OTFS_CS_INSTALLER:-}" != conda ]; then
        type -ap python3 python || true
        printf '%s\n' /usr/bin/python3 /usr/local/bin/python3 "${HOME:-}/radioconda/bin/python"
    fi
    # Last, since .ci/run installs one beside the system's.
    [ ! -e "$root/.conda/complete" ] || echo "$root/.conda/bin/python"
}

install_gnuradio() {
    say "found no Python with GNU Radio $oldest_gnuradio or later, so installing one"
    case ${OTFS_CS_INSTALLER:-} in
        apt) gnuradio_from_apt ;;
        conda) gnuradio_from_conda ;;
        "") gnuradio_from_apt || gnuradio_from_conda ;;
        *) die "OTFS_CS_INSTALLER must be apt or conda, not $OTFS_CS_INSTALLER" ;;
    esac || die "could not install GNU Radio. That takes apt with root or sudo, or one of" \
        "micromamba, mamba and conda. Or install it yourself and set OTFS_CS_PYTHON."
}

gnuradio_from_apt() {
    local offered
    apt_update || return 1
    offered=$(LC_ALL=C apt-cache policy gnuradio | sed -n 's/ *Candidate: \([0-9]\)/\1/p')
    dpkg --compare-versions "$offered" ge "$oldest_gnuradio" &&
        apt_install gnuradio python3-scipy python3-venv
}

gnuradio_from_conda() {
    local conda
    conda=$(type -p micromamba mamba conda | head -n 1 || true)
    if [ -z "$conda" ]; then
        say "GNU Radio from conda-forge needs micromamba, mamba or conda, and none is on PATH"
        return 1
    fi
    say "installing GNU Radio from conda-forge into $root/.conda"
    rm -rf "$root/.conda"
    # The Qt sinks abort with a Qt 6 build of qwt, and only the build string tells them apart.
    local qwt=qwt
    [ "$(uname -sm)" != "Linux x86_64" ] || qwt=qwt=6.3.0=h7c222af_0
    "$conda" create --yes --quiet --prefix "$root/.conda" --override-channels -c conda-forge \
        'gnuradio-core=3.10' gnuradio-grc gnuradio-qtgui gnuradio-zeromq \
        gnuradio-iio gnuradio-soapy gnuradio-uhd scipy "$qwt" &&
        touch "$root/.conda/complete"
}

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else have sudo && sudo "$@"; fi; }

apt_update() {
    have apt-get || return 1
    [ -z "${apt_updated:-}" ] || return 0
    say "running apt-get update, as root"
    as_root true || return 1
    # One unreachable source fails the update, while the others may have all we need.
    as_root apt-get update -qq >&2 || true
    apt_updated=yes
}

apt_install() {
    apt_update || return 1
    say "installing with apt-get, as root: $*"
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@" </dev/null >&2
}
