"""Prints a Markdown table of ftt-mpi at one and two ranks, and of PETSc at two. `run` in this folder calls this."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

ALGORITHMS = ["nonscalable", "scalable", "backend"]
ROUNDS = 3


def last_line(ranks: int, *command: object) -> str:
    return subprocess.run(["mpirun", "-n", str(ranks), *map(str, command)], capture_output=True, text=True, check=True).stdout.splitlines()[
        -1
    ]


def own(programs: Path, *arguments: object) -> tuple[int, float, float]:
    """The result's entries, and the best seconds at one rank and at two. They take turns."""
    rows = [last_line(ranks, programs / "scaling", *arguments).split("|") for _ in range(ROUNDS) for ranks in (1, 2)]
    (entries,) = {int(row[3]) for row in rows}
    return entries, min(float(row[9]) for row in rows[::2]), min(float(row[9]) for row in rows[1::2])


def petsc(programs: Path, matrix: scipy.sparse.csr_array, path: Path, entries: int) -> tuple[float, str]:
    """The best seconds of any algorithm, and its name."""
    integers = np.concatenate([[1211216, *matrix.shape, matrix.nnz], np.diff(matrix.indptr), matrix.indices])
    path.write_bytes(integers.astype(">i4").tobytes() + matrix.data.astype(">f8").tobytes())
    found = []
    for algorithm in ALGORITHMS:
        count, seconds = last_line(2, programs / "petsc", path, "-matmatmult_via", algorithm).split()
        if int(count) != entries:
            sys.exit(f"ftt has {entries} entries, but PETSc {count}")
        found.append((float(seconds), algorithm))
    return min(found)


def matrices(data: Path) -> Iterator[tuple[str, scipy.sparse.csr_array]]:
    line = scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(40, 40))
    yield "27-point stencil, 40³", scipy.sparse.csr_array(scipy.sparse.kron(line, scipy.sparse.kron(line, line), format="coo"))
    line = scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(700, 700))
    yield "5-point stencil, 700²", scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))
    for name in ("email-Enron", "luxembourg_osm"):
        yield name, scipy.sparse.csr_array(scipy.io.mmread(data / "matrices" / f"{name}.mtx.gz"), dtype=float)


def main() -> None:
    programs, data = map(Path, sys.argv[1:])
    print("| Product | One rank, ms | Two, ms | Gain | PETSc at two, ms | Speed-up |\n| --- | --: | --: | --: | --: | --: |")
    gains = []
    with tempfile.TemporaryDirectory() as folder:
        for name, matrix in matrices(data):
            matrix.sum_duplicates()
            scipy.io.mmwrite(path := Path(folder, "matrix.mtx"), matrix, symmetry="general")
            entries, one, two = own(programs, "ij,jk->ik", path)
            peer, algorithm = petsc(programs, matrix, Path(folder, "matrix.bin"), entries)
            print(
                f"| {name}, squared | {1e3 * one:.3g} | {1e3 * two:.3g} | {one / two:.2f} | {1e3 * peer:.4g}, `{algorithm}` | {peer / two:.2f} |",
                flush=True,
            )
            gains.append(one / two)
    others: list[tuple[str, list[object]]] = [
        ("FB15k-237, `hrt,hst->rs`", ["hrt,hst->rs", data / "tensors" / "FB15k-237.tns.gz"]),
        ("`even`", ["even"]),
    ]
    for name, arguments in others:
        _, one, two = own(programs, *arguments)
        print(f"| {name} | {1e3 * one:.4g} | {1e3 * two:.3g} | {one / two:.2f} | | |", flush=True)
        gains.append(one / two)
    print(f"\nWithout `even`, the gains have a geometric mean of {math.prod(gains[:-1]) ** (1 / (len(gains) - 1)):.2f}.")


if __name__ == "__main__":
    main()
