"""Times DMRG sweeps, CP-ALS and Tucker beside their peers, each library in a process of its own. Prints a Markdown table."""

import argparse
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

# A model, a tensor, the extent that it is cut to, and a rank. For the whole Tucker model, pyttb asks for 25 GiB.
MODELS = [("cp", name, 0, rank) for name in ("FB15k-237", "ICEWS14") for rank in (16, 64)]
MODELS += [("tucker", "FB15k-237", extent, 16) for extent in (0, 2000)]
PEERS = {"dmrg": ["tenpy", "tenpy-alone", "tenpy-combined-alone"], "cp": ["genten", "genten-perm", "pyttb"], "tucker": ["pyttb"]}
# An iteration's time is the difference of two runs, so that no library's set-up counts.
COUNTS = {"cp": (1, 9), "tucker": (1, 3)}


class Figure(NamedTuple):
    seconds: float
    result: float  # the energy or the fit, which must agree
    peak: float


def figures(library: str, arguments: list[object], patience: float) -> list[Figure]:
    """Those that a library gave before it ended, failed or was given up."""
    program = [os.environ["FTT_TIMER"]] if library == "ftt" else [sys.executable, str(Path(__file__).with_name("others.py")), library]
    command = ["timeout", str(patience), *program, *map(str, arguments)]
    binding = {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"} if library.startswith("genten") else {}
    # On small blocks, the threads of NumPy's and SciPy's OpenBLAS get in each other's way.
    binding |= {"OPENBLAS_NUM_THREADS": "1"} if library.endswith("-alone") else {}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | binding, check=False)
    if done.returncode:
        print(f"{library} {arguments[0]}: {(done.stderr.strip() or 'out of time').splitlines()[-1]}", file=sys.stderr)
    return [Figure(*map(float, line.split())) for line in done.stdout.splitlines() if re.fullmatch(r"(-?\d\S* ){2}\d+", line)]


def row(name: str, found: dict[str, Figure], tolerance: float) -> str:
    ours = found.pop("ftt")
    if wrong := [peer for peer, figure in found.items() if not math.isclose(figure.result, ours.result, rel_tol=tolerance)]:
        sys.exit(f"{name}: ftt has {ours.result}, but {wrong[0]} has {found[wrong[0]].result}")
    peer = min(found, key=lambda peer: found[peer].seconds, default=None)
    theirs = f"{peer} | {found[peer].seconds:.3g} | {found[peer].seconds / ours.seconds:.3g}" if peer else "none finished | | "
    return f"| {name} | {ours.result:.9g} | {ours.seconds:.3g} | {ours.peak / 1e6:,.0f} | {theirs} |"


def sweeps(bonds: list[int], peers: list[str], patience: float) -> Iterator[str]:
    found = {library: figures(library, ["dmrg", 100, *bonds], patience) for library in ["ftt", *peers]}
    for number, bond in enumerate(bonds):
        yield row(f"DMRG at bond {bond}", {library: own[number] for library, own in found.items() if number < len(own)}, 1e-6)


def iteration(model: str, path: Path, extent: int, rank: int, peers: list[str], patience: float) -> dict[str, Figure]:
    table = np.loadtxt(path, ndmin=2).T
    table = table[:, table[:-1].max(axis=0) <= extent] if extent else table
    tensor, rng = scipy.sparse.coo_array((table[-1], tuple(table[:-1].astype(np.int64) - 1))), np.random.default_rng(1)
    tensor.sum_duplicates()
    (few, many), found = COUNTS[model], {}
    with tempfile.TemporaryDirectory() as folder:
        scipy.sparse.save_npz(Path(folder, "tensor.npz"), tensor, compressed=False)
        for axis, rows in enumerate(tensor.shape):
            np.save(Path(folder, f"{axis}.npy"), rng.random((rows, rank)))
        for library in ["ftt", *peers]:
            runs = figures(library, [model, folder, *[few, many] * (1 if library == "pyttb" else 5)], patience)
            if len(runs) > 1:
                short, long = min(runs[::2]), min(runs[1::2])
                found[library] = Figure((long.seconds - short.seconds) / (many - few), long.result, runs[-1].peak)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="run", description=__doc__)
    parser.add_argument("--bonds", type=int, nargs="*", default=[64, 256, 1024], help="those of DMRG, in rising order")
    parser.add_argument("--data", type=Path, help="a folder with tensors/, for CP and Tucker")
    parser.add_argument("--peers", default="", help="only the peers whose names match")
    parser.add_argument("--patience", type=float, default=900, help="seconds until a library is given up")
    arguments = parser.parse_args()
    peers = {job: [peer for peer in own if re.search(arguments.peers, peer)] for job, own in PEERS.items()}
    print("| Work | Energy or fit | ftt, s | Peak, MB | Fastest peer | Its s | Speed-up |\n| --- | --: | --: | --: | --- | --: | --: |")
    for model, name, extent, rank in MODELS if arguments.data else []:
        found = iteration(model, arguments.data / "tensors" / f"{name}.tns.gz", extent, rank, peers[model], arguments.patience)
        cut = f", cut to extents of {extent:,}," if extent else ""
        print(row(f"{'CP' if model == 'cp' else 'Tucker'} of {name}{cut} at rank {rank}", found, 1e-4), flush=True)
    for line in sweeps(arguments.bonds, peers["dmrg"], arguments.patience) if arguments.bonds else []:
        print(line, flush=True)


if __name__ == "__main__":
    main()
