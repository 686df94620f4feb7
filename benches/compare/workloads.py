"""What is timed, and against whom."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from operands import (
    Operand,
    Sparse,
    banded,
    by_irreps,
    coarsening,
    cube,
    eightfold,
    filled,
    from_file,
    in_all_orders,
    oriented,
    sectors,
    shuffled,
    spread,
    star,
    undirected,
    uniform,
    weights,
    with_ones,
)

Make = Callable[[], Sequence[Operand]]

MATRIX = ("scipy", "graphblas", "mkl")
PRODUCT = (*MATRIX, "sprs", "faer")
TENSOR = ("scipy-flat", "scipy-nd", "pydata", "sesum")
DENSE = ("numpy", "tblis")

# The paper's three experiments: string, shape of both operands, and densities.
EXPERIMENTS = {
    "matmul": ("ij,jk->ik", (1000,) * 2, (1e-5, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 0.63, 1.0)),
    "mpo": ("ABab,BCcd->ACabcd", (20,) * 4, (1e-4, 1e-3, 1e-2, 0.03, 0.1)),
    "pepo": ("ABCDab,DEFGcd->ABCEFGabcd", (8,) * 6, (1e-4, 1e-3, 3e-3, 1e-2)),
}


@dataclass(frozen=True)
class Workload:
    name: str
    job: str  # an einsum string, or the name of another operation
    make: Make
    peers: tuple[str, ...]
    scalar: str = "f64"
    output: str = "default"


def squared(make: Callable[..., Operand], *arguments: object) -> Make:
    return lambda: [make(*arguments)] * 2


def thrice(make: Callable[[], Operand]) -> Make:
    return lambda: [make()] * 3


def each(*makers: Callable[[], Operand]) -> Make:
    return lambda: [make() for make in makers]


def dense(name: str, spec: str, extents: dict[str, int], scalar: str = "f64") -> Workload:
    shapes = [[extents[label] for label in term] for term in spec.split("->")[0].split(",")]
    peers = DENSE[:1] if scalar == "i64" or len(shapes) == 1 else DENSE
    return Workload(name, spec, lambda: [weights(shape, n) for n, shape in enumerate(shapes)], peers, scalar)


def paper() -> Iterator[Workload]:
    for name, (spec, shape, densities) in EXPERIMENTS.items():
        peers = (*(PRODUCT if name == "matmul" else TENSOR), "numpy", "pyftt")
        for density in densities:
            make = each(*(partial(filled, shape, density, seed) for seed in (1, 2)))
            yield Workload(f"paper/{name}@{density:g}", spec, make, peers)


def generated() -> Iterator[Workload]:
    scattered = partial(uniform, (10**6,) * 2, 3 * 10**6)
    yield Workload("matrix/stencil", "ij,jk->ik", squared(cube, 40), PRODUCT)
    yield Workload("matrix/scattered", "ij,jk->ik", squared(scattered), PRODUCT)
    far_apart = squared(lambda: spread(uniform((300,) * 4, 200_000), 2**40))
    yield Workload("tensor/far-apart", "abcd,cdef->abef", far_apart, ("scipy-flat", "sesum"))
    yield Workload("mixed/spmv-stencil", "ij,j->i", lambda: [cube(64), weights(64**3)], MATRIX)
    yield Workload("single/transpose", "ij->ji", each(scattered), MATRIX[:2])
    yield Workload("single/from-entries", "from_entries", lambda: [shuffled((10**6,) * 2, 10**7)], ("scipy",))
    for job in ("read_mtx", "write_mtx"):
        yield Workload(f"files/{job}", job, each(partial(uniform, (10**6,) * 2, 10**7)), ("scipy",))
    yield dense("dense/matmul", "ij,jk->ik", dict.fromkeys("ijk", 1024))
    yield dense("dense/small-batches", "bij,bjk->bik", dict.fromkeys("ijk", 8) | {"b": 20_000})
    yield dense("dense/tiny", "ij,jk->ik", dict.fromkeys("ijk", 4))
    yield dense("dense/ccsd", "aebf,dfce->abcd", dict.fromkeys("abcdef", 32))
    yield dense("dense/ccsd-t", "dega,gfbc->abcdef", dict.fromkeys("bcef", 12) | dict.fromkeys("adg", 16))
    yield Workload("network/galerkin", "ji,jk,kl->il", lambda: [coarsening(48), cube(48), coarsening(48)], MATRIX[:2])
    for leaves in (10**5, 10**6):
        yield Workload(f"network/star-{leaves:.0e}", "ij,jk,ik->", thrice(partial(star, leaves)), ())
    for dimension in (200, 2000):
        yield Workload(f"structure/dmrg-{dimension}", "dmrg", partial(sectors, dimension), ("symmray", "symmray-blockwise"))
    yield Workload("structure/dmrg-2000-rate", "dmrg", partial(sectors, 2000), ("numpy-gemm",))
    for rows in (30_000, 300_000, 3_000_000):
        yield Workload(f"growth/{100 * rows:.0e}", "ij,jk->ik", squared(uniform, (rows, rows), 10 * rows), ())


def kinds() -> Iterator[Workload]:
    n = 200_000
    first, second = (partial(uniform, (n, n), 5 * n, seed) for seed in (1, 2))
    large, small = partial(uniform, (n, n), 15 * n), partial(uniform, (n, n), 300)
    crowded = each(*(partial(uniform, (4000, 4000), 2 * 10**6, seed) for seed in (1, 2)))
    vector, panel = partial(weights, n), partial(weights, (n, 16))
    matrices: dict[str, tuple[str, Make]] = {
        "left-transposed": ("ji,jk->ik", each(first, second)),
        "right-transposed": ("ij,kj->ik", each(first, second)),
        "result-transposed": ("ij,jk->ki", each(first, second)),
        "both-transposed": ("ji,kj->ik", each(first, second)),
        "power-law": ("ij,jk->ik", squared(uniform, (n, n), n, 1, 4)),
        "one-heavy-row": ("ij,jk->ik", each(partial(uniform, (2, n), 2 * n, 1, 12), large)),
        "few-rows": ("ij,jk->ik", each(partial(uniform, (4, n), 2 * n), large)),
        "small-left": ("ij,jk->ik", each(small, large)),
        "small-right": ("ij,jk->ik", each(large, small)),
        "small-transposed": ("ji,jk->ik", each(large, small)),
        "outer": ("ij,jk->ik", each(partial(uniform, (n, 1), 2000), partial(uniform, (1, n), 3000))),
        "element-wise": ("ij,ij->ij", crowded),
        "element-wise-small": ("ij,ij->ij", each(large, small)),
        "inner": ("ij,ij->", crowded),
        "inner-transposed": ("ij,ji->", crowded),
        "sum-of-product": ("ij,jk->", each(first, second)),
        "transposed-spmv": ("ji,j->i", each(large, vector)),
        "transposed-spmm": ("ji,jk->ik", each(first, panel)),
        "dense-by-sparse": ("ij,jk->ik", each(partial(weights, (16, n)), first)),
    }
    for name, (spec, make) in matrices.items():
        yield Workload(f"kinds/{name}", spec, make, MATRIX)
    tensors = each(*(partial(uniform, (200,) * 3, 25_000, seed) for seed in (1, 2)))
    for spec in ("abk,kcd->abcd", "kab,cdk->abcd", "abk,kcd->cadb", "akb,ckd->dbca", "abk,bkd->da", "abk,bkd->dba"):
        yield Workload(f"kinds/{spec}", spec, tensors, TENSOR)
    lopsided = each(partial(uniform, (60, 90), 1500), partial(uniform, (300, 90, 60, 200), 68_000))
    yield Workload("kinds/dc,bcda->ab", "dc,bcda->ab", lopsided, TENSOR)
    first_axis = with_factors(partial(uniform, (200,) * 3, 400_000), "abc,ad", 6)
    yield Workload("kinds/first-axis", "abc,ad->bcd", first_axis, TENSOR[1:])
    long_terms = each(partial(uniform, (3000, 300), 18_000), partial(uniform, (300, 10**6), 30_000))
    yield Workload("kinds/few-long-terms", "ij,jk->ik", long_terms, MATRIX)
    for scalar in ("f32", "complex", "i64"):
        yield Workload(f"kinds/stencil-{scalar}", "ij,jk->ik", squared(cube, 32), MATRIX, scalar)
        yield Workload(f"kinds/scattered-{scalar}", "ij,jk->ik", each(first, second), MATRIX, scalar)
        yield Workload(f"kinds/spmm-{scalar}", "ij,jk->ik", each(first, panel), MATRIX, scalar)
        yield dense(f"kinds/dense-{scalar}", "ij,jk->ik", dict.fromkeys("ijk", 600), scalar)
    for spec in ("ij,j->i", "ji,j->i", "i,j->ij", "ij,ij->ij", "ij,ij->", "ij->ji"):
        yield dense(f"kinds/dense-{spec}", spec, dict.fromkeys("ij", 2500))
    yield dense("kinds/dense-bd,bdca->ac", "bd,bdca->ac", {"b": 5, "d": 179, "c": 213, "a": 14})
    yield dense("kinds/dense-c,cab->ba", "c,cab->ba", {"c": 9, "a": 361, "b": 4997})


def short_rows() -> Iterator[Workload]:
    n = 200_000
    bands: dict[str, Sequence[int]] = {f"band-{2 * side + 1}": range(-side, side + 1) for side in (1, 2, 4)}
    for name, offsets in (bands | {"five-point": (-450, -1, 0, 1, 450)}).items():
        yield Workload(f"short/{name}", "ij,jk->ik", squared(banded, n, offsets), PRODUCT)


def following_work() -> Iterator[Workload]:
    large = each(partial(uniform, (10**6,) * 2, 5 * 10**6))
    for job in ("slice", "select"):
        yield Workload(f"work/{job}", f"work:{job}", large, ("scipy",))
    for entries in (10**6, 10**7):
        make = each(partial(uniform, (entries // 10,), 1), partial(uniform, (entries // 10,) * 2, entries))
        yield Workload(f"work/one-row-of-{entries:.0e}", "i,ij->j", make, ())
    yield Workload("work/charged", "work:charged", list, ())
    yield Workload("work/descent", "work:descent", each(partial(uniform, (14_000, 200, 14_000), 256)), ("plain",))
    yield Workload("work/zero-stride", "work:zero-stride", each(partial(weights, (20_000, 8, 8))), ("plain",))
    for job in ("operators", "axpy", "norm", "inner", "map"):
        yield Workload(f"work/{job}", f"work:{job}", each(partial(weights, 800_000)), ("plain",))
    make = each(partial(coarsening, 48), partial(cube, 48), partial(coarsening, 48))
    yield Workload("repeated/galerkin", "prepared:ji,jk,kl->il", make, ("ftt-unprepared",))


def semirings() -> Iterator[Workload]:
    matrices = {"stencil": squared(cube, 32), "scattered": squared(uniform, (200_000,) * 2, 10**6)}
    for scalar in ("min-plus", "max-plus", "max-times", "boolean"):
        for name, make in matrices.items():
            yield Workload(f"semiring/{scalar}-{name}", "ij,jk->ik", make, ("graphblas",), scalar)


def on_files(data: Path) -> Iterator[Workload]:
    def matrix(name: str) -> Callable[[], Sparse]:
        return partial(from_file, data / "matrices" / f"{name}.mtx.gz")

    def tensor(name: str, *same_axes: int) -> Callable[[], Sparse]:
        return partial(from_file, data / "tensors" / f"{name}.tns.gz", same_axes)

    for path in sorted((data / "matrices").glob("*.mtx.gz")):
        name = path.name.removesuffix(".mtx.gz")
        yield Workload(f"matrix/{name}", "ij,jk->ik", squared(matrix(name)), PRODUCT)

    enron, freebase, integrals = matrix("email-Enron"), tensor("FB15k-237", 0, 2), tensor("c2h2-integrals")
    for name, spec, make in [
        ("WN18RR-two-hops", "hrm,mst->hrst", tensor("WN18RR", 0, 2)),
        ("FB15k-relation-overlap", "hrt,hst->rs", freebase),
        ("FB15k-batched", "hrm,mrt->hrt", freebase),
        ("ICEWS14-same-day", "arbd,csbd->arcs", tensor("ICEWS14", 0, 2)),
        ("JF17K-order-5", "rabcd,rabef->cdef", tensor("JF17K_arity4")),
        ("c2h2-ring", "iakc,kcjb->ijab", integrals),
    ]:
        yield Workload(f"tensor/{name}", spec, squared(make), TENSOR)
    yield Workload("mixed/spmv-Enron", "ij,j->i", with_factors(enron, "ij,j", 0), MATRIX)
    yield Workload("mixed/spmm-Enron", "ij,jk->ik", with_factors(enron, "ij,jk", 64), MATRIX)
    for name, spec in [("exchange", "ikjl,kl->ij"), ("transform", "pqrs,qi->pirs")]:
        yield Workload(f"mixed/c2h2-{name}", spec, with_factors(integrals, spec, 0), TENSOR[1:])
    yield Workload("single/permute-FB15k", "hrt->trh", each(freebase), TENSOR[2:])
    yield Workload("single/partial-trace-c2h2", "ikjk->ij", each(integrals), TENSOR[2:])

    yield Workload("network/triangles-Enron", "ij,jk,ik->", thrice(lambda: undirected(enron())), MATRIX[:2])
    yield Workload("network/matrix-matrix-vector", "ij,jk,k->i", lambda: [a := enron(), a, weights(a.shape[0])], MATRIX)
    yield Workload("network/mttkrp-FB15k", "ijk,jr,kr->ir", with_factors(freebase, "ijk,jr,kr", 32), ("loop",))
    yield Workload("network/sddmm-Enron", "ij,ik,jk->ij", with_factors(enron, "ij,ik,jk", 64), ("loop",), output="sparse")

    for name, spec, sparse in [
        ("normal-equations", "ijk,jr,kr,js,ks->irs", freebase),
        ("two-modes", "ijk,jl,km->ilm", freebase),
        ("mttkrp-by-matrix", "ikl,lj,kj,jm->im", freebase),
        ("attention", "ij,ik,jk,jl->il", enron),
        ("attention-by-matrix", "ij,ik,jk,jl,lm->im", enron),
    ]:
        yield Workload(f"planner/{name}", spec, with_factors(sparse, spec, 32), ("loop",))
    yield Workload("planner/quadratic-form", "i,ij,j->", lambda: [x := weights(enron().shape[0]), enron(), x], ("scipy", "mkl"))
    yield Workload("planner/four-cycles", "same:ij,jk,kl,li->", lambda: [with_ones(undirected(enron()))] * 4, ("loop",))
    yield Workload("planner/four-cliques", "same:ab,ac,ad,bc,bd,cd->", lambda: [with_ones(oriented(undirected(enron())))] * 6, ("loop",))
    for name in ("email-Enron", "ca-HepPh", "bcsstk33"):
        yield Workload(f"planner/masked-{name}", "ij,jk,ik->ik", thrice(matrix(name)), ("graphblas",))
    symmetric = with_factors(lambda: with_ones(in_all_orders(uniform((3000,) * 3, 60_000))), "ijk,jr,kr", 32)
    yield Workload("planner/symmetric-mttkrp", "symmetric:ijk,jr,kr->ir", symmetric, ("ftt-sparse",))
    yield Workload("planner/three-tiny", "work:three-tiny", each(partial(weights, (4, 4))), ("plain",))

    for width in (2, 5, 12):
        yield Workload(f"narrow/spmm-{width}", "ij,jk->ik", with_factors(enron, "ij,jk", width), MATRIX)
        yield Workload(f"narrow/transposed-{width}", "ji,jk->ik", with_factors(enron, "ji,jk", width), MATRIX)
        yield Workload(f"narrow/mttkrp-{width}", "ijk,jr,kr->ir", with_factors(freebase, "ijk,jr,kr", width), ("loop",))
        yield Workload(f"narrow/sddmm-{width}", "ij,ik,jk->ij", with_factors(enron, "ij,ik,jk", width), ("loop",), output="sparse")
    yield Workload("work/search", "work:search", each(matrix("luxembourg_osm")), ())
    for name, spec, operands in [
        ("transposed-spmv", "ji,j->i", with_factors(enron, "ji,j", 0)),
        ("mttkrp-second", "ijk,ir,kr->jr", with_factors(freebase, "ijk,ir,kr", 32)),
        ("mttkrp-third", "ijk,ir,jr->kr", with_factors(freebase, "ijk,ir,jr", 32)),
        ("road-squared", "ij,jk->ik", squared(matrix("luxembourg_osm"))),
    ]:
        yield Workload(f"repeated/{name}", f"prepared:{spec}", operands, ("ftt-unprepared",))

    for name, spec in [("coulomb", "ijkl,kl->ij"), ("exchange", "ikjl,kl->ij")]:
        yield Workload(
            f"structure/c2h2-{name}", f"symmetric:{spec}", with_factors(lambda: eightfold(integrals()), spec, 0), ("ftt-sparse",)
        )
    yield Workload("structure/c2h2-ring", "blocks:iakc,kcjb->ijab", lambda: by_irreps(integrals()), ("ftt-sparse",))

    with (data / "suites" / "tccg" / "tccg_v0.1.tsv").open() as table:
        for row in csv.DictReader(table, delimiter="\t"):
            extents = {item[0]: int(item[2:]) for item in row["sizes_f64"].split(",")}
            # The suite is column-major, so each term is reversed.
            inputs, output = row["einsum"].split("->")
            spec = f"{','.join(term[::-1] for term in inputs.split(','))}->{output[::-1]}"
            # Twelve are in effect one matrix product of seconds, which would take as long as all other workloads.
            group = "tccg-large" if math.prod(extents.values()) > 10**11 else "tccg"
            yield dense(f"{group}/{row['tccg_C-A-B']}", spec, extents)


def with_factors(make: Callable[[], Operand], spec: str, width: int) -> Make:
    """A sparse operand, then dense ones. Their own labels have `width`, or else its first extent."""

    def operands() -> list[Operand]:
        first, (labels, *others) = make(), spec.split("->")[0].split(",")
        extents = dict(zip(labels, first.shape, strict=True))
        shapes = ([extents.get(label, width or first.shape[0]) for label in term] for term in others)
        return [first, *(weights(shape, n) for n, shape in enumerate(shapes))]

    return operands


def all_workloads(data: Path | None) -> list[Workload]:
    workloads = [*paper(), *generated(), *kinds(), *short_rows(), *following_work(), *semirings()]
    workloads += on_files(data) if data else []
    groups = list(dict.fromkeys(workload.name.split("/")[0] for workload in workloads))
    return sorted(workloads, key=lambda workload: groups.index(workload.name.split("/")[0]))
