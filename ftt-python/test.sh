#!/usr/bin/env bash
# Builds a wheel from the last commit by its git URL, installs it, and tests it.
# `test.sh --install` stops before the tests, and `test.sh --installed` runs only those.
set -euo pipefail
cd "$(dirname "$0")"
root=$(dirname "$PWD")
env=$root/target/python-package
export PATH=$env/bin:$PATH PYTHONDONTWRITEBYTECODE=1 PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

install_wheel() {
  if [[ ! -x $env/bin/python ]]; then
    # PyPI's PyTorch for Linux brings gigabytes of GPU libraries.
    if command -v micromamba >/dev/null; then
      micromamba create --quiet --yes --prefix "$env" -c conda-forge python=3.11 pip pytorch-cpu
    else
      python3 -m venv "$env"
    fi
  fi
  python -m pip install --no-compile -r tests/requirements.txt torch

  # Only the engine for float64 is optimized. With the ten other scalars, the build would take several times as long.
  # Without its pool, PyO3 aborts if a reference is dropped without the GIL.
  rm -rf "$env/wheels"
  RUSTFLAGS="--cfg pyo3_disable_reference_pool" \
    CARGO_TARGET_DIR=$env/build CARGO_PROFILE_RELEASE_OPT_LEVEL=0 MATURIN_PEP517_ARGS="--config profile.release.package.ftt.opt-level=2" \
    python -m pip wheel --no-deps --wheel-dir "$env/wheels" "git+file://$root@$(git rev-parse HEAD)#subdirectory=ftt-python"
  python -m pip install --no-deps --force-reinstall "$env"/wheels/*.whl
}

test_wheel() {
  python -m mypy --strict --cache-dir "$env/mypy" python/ftt
  (cd "$env" && python -m mypy.stubtest --mypy-config-file "$root/ftt-python/pyproject.toml" ftt._core)
  python -m pytest -q -p no:cacheprovider
  tests/peers/run
}

[[ ${1:-} == --installed ]] || install_wheel
[[ ${1:-} == --install ]] || test_wheel
