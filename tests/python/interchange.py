"""The Python side of tests/src/formats.rs: `write FOLDER`, `check FOLDER`, or `solve FOLDER FILES`."""

import gzip
import io
import os
import sys
from pathlib import Path

os.environ["NUMBA_DISABLE_JIT"] = "1"  # these arrays are tiny, and compiling would take a minute

import numpy as np
import scipy.io
import scipy.sparse
import sparse


def write(folder):
    theirs, truth, refused, ours = (folder / name for name in ("theirs", "truth", "refused", "ours"))
    for path in (theirs, truth, refused, ours):
        path.mkdir()

    def named(name, values):
        np.save(truth / f"{name}.npy", np.array(values, complex, order="C"))
        return theirs / name

    cube = np.arange(24).reshape(2, 3, 4) * 7 % 5 * (np.arange(4) != 2)
    for dtype in ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "c8", "c16"]:
        scale = {"f": -0.3, "c": 0.1 - 2j, "i": -1}.get(dtype[0], 1)
        for number, (byte_order, order) in enumerate([("<", "C"), (">", "F"), ("<", "F")], 1):
            array = np.array(cube * scale, byte_order + dtype, order=order)
            with named(f"{array.dtype.name}-{number}.npy", array).open("wb") as file:
                np.lib.format.write_array(file, array, version=(number, 0))
    np.save(named("scalar.npy", 2.5), 2.5)
    np.save(named("empty.npy", np.zeros((0, 3))), np.zeros((0, 3)))
    np.savez_compressed(named("single.npz", cube), cube)

    matrix = cube.reshape(6, 4) / 3
    for layout in (scipy.sparse.csr_array, scipy.sparse.csc_matrix, scipy.sparse.coo_array):
        scipy.sparse.save_npz(named(f"{layout.__name__}.npz", matrix), layout(matrix), compressed=False)
    for name, values in {"tall": matrix, "wide": matrix.T}.items():
        scipy.sparse.save_npz(named(f"dia-{name}.npz", values), scipy.sparse.dia_array(values))
        scipy.sparse.save_npz(named(f"bsr-{name}.npz", values), scipy.sparse.bsr_array(values, blocksize=(2, 2)))
    scipy.sparse.save_npz(named("bsr-oblong.npz", matrix), scipy.sparse.bsr_array(matrix, blocksize=(3, 2)))
    padded = scipy.sparse.dia_array((np.arange(1.0, 16).reshape(3, 5), [-2, 0, 3]), (3, 4))
    scipy.sparse.save_npz(named("dia-padded.npz", padded.toarray()), padded)
    for by_hand in (scipy.sparse.csr_array(matrix), scipy.sparse.csc_array(matrix), scipy.sparse.bsr_array(matrix)):
        arrays = {f"adj_{key}": getattr(by_hand, key) for key in ("data", "indices", "indptr", "shape")}
        np.savez(named(f"hand-{by_hand.format}.npz", matrix), labels=np.arange(6), **arrays)
    scipy.sparse.save_npz(named("coo-3.npz", cube), scipy.sparse.coo_array(cube))
    scipy.sparse.save_npz(named("csr-1.npz", matrix[1]), scipy.sparse.csr_array(matrix[1]))
    untidy = scipy.sparse.csr_array(([1.0, 2.0, 4.0, 0.0], [2, 0, 2, 1], [0, 3, 4]), (2, 3))
    scipy.sparse.save_npz(named("untidy.npz", [[2, 0, 5], [0, 0, 0]]), untidy)
    tensor = sparse.COO(cube * 1j)
    sparse.save_npz(named("pydata-coo.npz", cube * 1j), tensor)
    for axes in [(0,), (2,), (0, 2), (1, 2)]:
        sparse.save_npz(named(f"gcxs-{axes[0]}-{len(axes)}.npz", cube * 1j), sparse.GCXS.from_coo(tensor, axes))
    sparse.save_npz(named("gcxs-vector.npz", matrix[1]), sparse.GCXS.from_numpy(matrix[1]))

    square = matrix[:4]
    symmetries = {"general": square, "symmetric": square + square.T, "skew-symmetric": square - square.T}
    for symmetry, values in (symmetries | {"hermitian": 1j * (square - square.T)}).items():
        scipy.io.mmwrite(named(f"array-{symmetry}.mtx", values), values, symmetry=symmetry)
        scipy.io.mmwrite(named(f"{symmetry}.mtx", values), scipy.sparse.coo_array(values), symmetry=symmetry)
    np.savetxt(named("savetxt.tns", cube), np.column_stack([np.argwhere(cube >= 0), cube.ravel()]), header="i j k x")

    # Each is named by a word of its refusal.
    sparse.save_npz(refused / "fill.npz", sparse.COO.from_numpy(cube, fill_value=1))
    np.save(refused / "pickled.npy", np.array([{}]))
    np.save(refused / "complex.npy", cube * 1j)
    np.save(refused / "records.npy", np.zeros(2, "i4,f8"))
    np.savez(refused / "member.npz", a=square, b=cube)


def from_table(rows, shape):
    out = np.zeros(shape, complex)
    for row in rows:
        out[tuple(int(index) for index in row[: len(shape)])] += complex(*row[len(shape) :])
    return out


def readings(path):
    """What each library makes of a file that ftt wrote."""
    if path.suffix == ".npy":
        return [np.load(path)]
    if path.suffix == ".mtx":
        return [scipy.io.mmread(path)]
    if path.suffix == ".npz":
        if "arr_0" in np.load(path):
            return [np.load(path)["arr_0"]]
        return [scipy.sparse.load_npz(path), sparse.load_npz(path)]
    lines = path.read_text().splitlines()
    shape = [int(extent) for extent in lines[0].split()[2:]]
    rows = [[float(field) - (n < len(shape)) for n, field in enumerate(line.split())] for line in lines if line[0] != "#"]
    return [from_table(rows, shape)]


def check(folder):
    paths = list((folder / "ours").iterdir())
    assert len(paths) > 150
    for path in paths:
        wanted = np.load(folder / "truth" / f"{path.stem}.npy")
        if path.suffix == ".mtx" and wanted.size == 0:
            continue  # SciPy's reader divides by the number of rows
        for found in readings(path):
            assert np.array_equal(found.todense() if hasattr(found, "nnz") else found, wanted), path.name


def solved(path):
    """A file's values, by SciPy where it can read them, and else by the header that its name implies."""
    text = (gzip.open if path.suffix == ".gz" else open)(path, "rt").read()
    lines = [line.split() for line in text.splitlines() if line.strip() and line.strip()[0] not in "#%"]
    banner = text.lower().split()[1:3]
    if path.suffix == ".tns":
        headers = {"comet": (1, 0), "mlir": (2, 1), "parti_3d": (2, 1), "pyttb": (4, 2)}
        skipped, shape_line = next((header for name, header in headers.items() if path.name.startswith(name)), (0, None))
        rows = np.array(lines[skipped:], float)
        rows[:, :-1] -= rows[:, :-1].min() > 0
        shape = rows[:, :-1].max(axis=0) + 1 if shape_line is None else lines[shape_line][: rows.shape[1] - 1]
        return from_table(rows, [int(extent) for extent in shape])
    if banner[0] == "matrix":
        matrix = scipy.io.mmread(io.StringIO(text))
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    sizes, rows = [int(size) for size in lines[0]], np.array(lines[1:], float)
    if banner[1] == "array":
        return rows.ravel()[: np.prod(sizes)].reshape(sizes, order="F")
    rows[:, : len(sizes) - 1] -= 1
    return from_table(rows, sizes[:-1])


def solve(folder, files):
    for path in files.glob("*/*"):
        if "_long" not in path.name:
            np.save(folder / f"{path.name}.npy", np.array(solved(path), complex))


if __name__ == "__main__":
    {"write": write, "check": check, "solve": solve}[sys.argv[1]](*map(Path, sys.argv[2:]))
