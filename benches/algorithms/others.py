"""The peers' side of `compare.py`. It takes the arguments of `main.rs` after a peer's name, and prints the same lines."""

import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

LANCZOS_STEPS = 6  # as in the example
MEMORY_LIMIT = 16 << 30


def report(work: Callable[[], float]) -> None:
    start = time.perf_counter()
    result = work()
    print(time.perf_counter() - start, result, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, flush=True)


def tenpy(sites: int, bonds: list[int], combine: bool) -> None:
    from tenpy import MPS, SpinChain, TwoSiteDMRGEngine
    from tenpy.tools import optimization

    assert optimization.have_cython_functions
    model = SpinChain({"L": sites, "S": 0.5, "conserve": "Sz", "bc_MPS": "finite"})
    state = MPS.from_lat_product_state(model.lat, [["down"], ["up"]])
    lanczos = {"N_min": LANCZOS_STEPS, "N_max": LANCZOS_STEPS}
    options = {"combine": combine, "diag_method": "lanczos", "lanczos_params": lanczos}
    engine = TwoSiteDMRGEngine(state, model, options | {"trunc_params": {"svd_min": None, "trunc_cut": None}})

    def sweep() -> float:
        engine.sweep()
        return float(engine.update_stats["E_total"][-1])

    for bond in bonds:
        engine.trunc_params["chi_max"] = bond
        while max(state.chi) < bond:
            sweep()
        report(sweep)


def als(peer: str, model: str, folder: Path, counts: list[int]) -> None:
    import pyttb

    coo = scipy.sparse.load_npz(folder / "tensor.npz")
    tensor = pyttb.sptensor(np.stack(coo.coords, axis=1).astype(np.int64), coo.data[:, None], coo.shape)
    start = [np.load(folder / f"{axis}.npy") for axis in range(coo.ndim)]
    ranks = [factor.shape[1] for factor in start]

    def by_pyttb(count: int) -> float:
        solve, rank, init = (pyttb.cp_als, ranks[0], pyttb.ktensor(start)) if model == "cp" else (pyttb.tucker_als, ranks, start)
        return float(solve(tensor, rank, stoptol=0, maxiters=count, init=init, printitn=0)[2]["fit"])

    def by_genten(own: Any, count: int) -> float:
        init = pygenten.Ktensor(np.ones(ranks[0]), start)
        method = getattr(pygenten, f"Mttkrp{peer.partition('-')[2].title() or 'Default'}")
        history = pygenten.cp_als(own, init=init, rank=ranks[0], maxiters=count, tol=0, printitn=0, mttkrp_method=method)[-1]
        return float(history.lastEntry().fit)

    fit: Callable[[int], float] = by_pyttb
    if peer != "pyttb":
        import pygenten

        fit = partial(by_genten, pygenten.make_gt_sptensor(tensor))
    for count in counts:
        report(partial(fit, count))


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
    name, job, subject, *rest = sys.argv[1:]
    numbers = [int(number) for number in rest]
    if job == "dmrg":
        tenpy(int(subject), numbers, combine="combined" in name)
    else:
        als(name, job, Path(subject), numbers)
