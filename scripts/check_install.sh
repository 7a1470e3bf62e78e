#!/usr/bin/env bash
# Install the committed project as a user would, and run it from outside the checkout.
#
# Usage: check_install.sh PYTHON [wheel|git|lowest]...
#
#   wheel   installs a wheel that is built from the committed files
#   git     installs straight from a repository of those files
#   lowest  installs that wheel with the oldest allowed release of every dependency, and also runs some of the tests
#
# The default is all three.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
python=$1
shift
unset PYTHONPATH  # nothing may be imported from a checkout
unset PYTHONDONTWRITEBYTECODE  # pip compiles nothing here, so Python must keep what it compiles
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# The committed files become a repository of their own. The checkout may be shallow, as in CI, and pip's partial clone
# of a shallow repository can start git processes without end.
git -C "$project" archive --prefix source/ HEAD | tar -x
git -C source init --quiet
git -C source add --force .
git -C source -c user.name=check -c user.email=check@example.org -c commit.gpgSign=false commit --quiet --message source
"$python" -m pip wheel --quiet --no-deps --wheel-dir . ./source

# Print each dependency of pyproject.toml, with "name>=1.2" turned into "name==1.2".
oldest_dependencies() {
    sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' source/pyproject.toml
}

# The wheel and git take turns in one environment, so that its libraries are installed and its kernels compiled once.
for method in ${@:-wheel git lowest}; do
    case $method in
        wheel) venv=newest packages=(gpu_nmmv-*.whl) ;;
        git) venv=newest packages=("git+file://$work/source") ;;
        # The oldest Matplotlib calls functions that pyparsing 3.3 deprecates.
        lowest) venv=oldest packages=(gpu_nmmv-*.whl $(oldest_dependencies) "pyparsing<3.3") ;;
        *) echo "unknown method '$method': choose from wheel, git, lowest" >&2 && exit 2 ;;
    esac
    "$python" -m venv "$venv"
    "$venv/bin/pip" install --quiet --no-compile "${packages[@]}"

    # The compiled backend must give the same results as the reference.
    scan="scan --network rr:k=6 --size 50:200:2 --beta 0.1,1 --noise 0.1:0.45:40 --burn-in 10 --sweeps 50 --no-progress"
    for backend in cpu numpy; do
        "$venv/bin/nmmv" $scan --backend $backend --out "$method-$backend" >/dev/null
        "$venv/bin/nmmv" results "$method-$backend" --format csv >"$method-$backend.csv"
    done
    cmp "$method-cpu.csv" "$method-numpy.csv"

    # A search and its figures must work, and the CUDA sources must have been installed.
    "$venv/bin/nmmv" phase-diagram --network rr:k=6 --regime standard --tolerance 0.01 --out "$method-search" >/dev/null
    "$venv/bin/nmmv" plot "$method-search" >/dev/null
    "$venv/bin/python" -c "from gpu_nmmv.engine.cuda.kernels import read_source; assert '__global__' in read_source()"

    if [ "$method" = lowest ]; then
        "$venv/bin/pip" install --quiet pytest hypothesis openpyxl
        rm -rf source/gpu_nmmv source/kernels_cuda  # so that the tests import the installed package
        # The source of networkx 3.2 has an invalid escape sequence. In our own source, ruff would find one.
        (cd source && "../$venv/bin/pytest" -q -W "ignore:invalid escape sequence" \
            tests/{networks/io,theory,runs/store/test_{folder,opening,migrations}.py,cli})
    fi
    "$venv/bin/pip" uninstall --quiet --yes gpu-nmmv
    echo "$method: ok on $("$python" --version)"
done
