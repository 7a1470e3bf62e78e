#!/usr/bin/env bash
# Installs the committed project as a user would, and runs it from outside the checkout.
# Usage: check_install.sh PYTHON [wheel|git|lowest]...
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
python=$1
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$project" "$work/source"
cd "$work"
"$python" -m pip wheel --quiet --no-deps --wheel-dir . ./source

for way in ${@:-wheel git lowest}; do
    "$python" -m venv "$way"
    case $way in
        wheel) packages=(gpu_nmmv-*.whl) ;;
        git) packages=("git+file://$project") ;;
        lowest) packages=(gpu_nmmv-*.whl $(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' source/pyproject.toml)) ;;
    esac
    "$way/bin/pip" install --quiet "${packages[@]}"
    scan="scan --network rr:k=6 --size 50,200 --beta 0.1,1 --noise 0.1:0.45:40 --burn-in 10 --sweeps 50 --no-progress"
    for backend in cpu numpy; do
        "$way/bin/nmmv" $scan --backend $backend --out "$way-$backend" >/dev/null
        "$way/bin/nmmv" results "$way-$backend" --format csv >"$way-$backend.csv"
    done
    cmp "$way-cpu.csv" "$way-numpy.csv"
    "$way/bin/nmmv" phase-diagram --network rr:k=6 --regime standard --tolerance 0.01 --out "$way-search" >/dev/null
    "$way/bin/nmmv" plot "$way-search" >/dev/null
    "$way/bin/python" -c "from gpu_nmmv.engine.cuda.layout import source; assert '__global__' in source()"
    if [ "$way" = lowest ]; then
        "$way/bin/pip" install --quiet pytest hypothesis openpyxl
        mv source/gpu_nmmv source/kernels_cuda "$way"  # so that the tests meet the installed package
        (cd source && "../$way/bin/pytest" -q tests/{readers,theory,store/test_folder.py,store/test_manifest.py,cli})
    fi
    echo "$way: ok on $("$python" --version)"
done
