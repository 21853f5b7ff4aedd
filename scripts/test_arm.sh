#!/usr/bin/env bash
# Runs the kernels on aarch64 under qemu-user, and compares their angles with this computer's.
# Debian's arm64 Python and the aarch64 wheels are unpacked in out/arm, so root is not needed.
set -euo pipefail
cd "$(dirname "$0")/.."
arm=$PWD/out/arm

for tool in qemu-aarch64 apt-get; do
  command -v $tool >/dev/null ||
    { echo "Error: this needs Debian, and 'apt install qemu-user'." >&2 && exit 1; }
done

if [[ ! -f $arm/root/finished ]]; then
  echo "ARM: fetching Debian's Python"
  mkdir -p "$arm"/apt/{lists,archives}/partial "$arm/root"
  : >"$arm/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State=$arm/apt" -o "Dir::State::status=$arm/apt/status" -o "Dir::Cache=$arm/apt")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends --yes python3 libstdc++6 libgomp1
  for package in "$arm"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$arm/root"; done
  [[ -e $arm/root/lib ]] || ln -s usr/lib "$arm/root/lib"
  rm -r "$arm/apt"
  touch "$arm/root/finished"
fi

# It gives its own name as the interpreter's, so that the tests' subprocesses are emulated too.
# The Cortex-A72 is the Raspberry Pi 4's processor.
cat >"$arm/python" <<EOF
#!/bin/sh
export PYTHONHOME="$arm/root/usr" PYTHONPATH="$(printf '%s:' "$PWD"/src/knee_*)$arm/wheels"
export NUMBA_CACHE_DIR="$arm/kernels"
exec qemu-aarch64 -cpu cortex-a72 -L "$arm/root" -0 "\$0" "$arm/root/usr/bin/python3" "\$@"
EOF
chmod +x "$arm/python"

if ! cmp -s requirements/dev.txt "$arm/wheels/locked"; then
  echo "ARM: fetching the locked wheels"
  rm -rf "$arm/wheels"
  version=$("$arm/python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
  platforms=(--platform manylinux2014_aarch64)
  for glibc in {17..36}; do platforms+=(--platform "manylinux_2_${glibc}_aarch64"); done
  python -m pip install --quiet --disable-pip-version-check --no-compile --only-binary :all: \
    --python-version "$version" "${platforms[@]}" --target "$arm/wheels" \
    --constraint requirements/dev.txt -r requirements/arm.in
  cp requirements/dev.txt "$arm/wheels/locked"
fi

echo "ARM: the kernels' tests. The first run compiles, which is slow under emulation"
"$arm/python" -m pytest -p no:cacheprovider tests/knee_fusion/kernels/test_{kernels,angles}.py \
    tests/knee_common/agreement tests/knee_fusion/test_fast_path.py::test_a_slip_shows_at_the_same_block

echo "ARM: knee analyze, here and emulated"
rm -rf "$arm/results"
analyze=(-c 'from knee_app.cli import main; main()' analyze demo --side left --out)
python "${analyze[@]}" "$arm/results/host" >/dev/null
"$arm/python" "${analyze[@]}" "$arm/results/aarch64"
python scripts/compare_angles.py "$arm"/results/{host,aarch64}/angles.csv
