"""The tables of `run --python`: a call from Python, with SciPy's arrays in and out, beside the call in Rust and the peers."""

import dataclasses
import statistics

from results import Result, figure
from workloads import Workload

HEADER = """| Workload | Python, ms | Rust, ms | Over Rust's plus 10 µs | Fastest peer | Speed-up |
| --- | --: | --: | --: | --- | --: |"""


def callable_from_python(workloads: list[Workload]) -> list[Workload]:
    plain = [workload for workload in workloads if "->" in workload.job and ":" not in workload.job and workload.output == "default"]
    return [dataclasses.replace(own, peers=("numpy-plain",)) if own.name == "dense/tiny" else own for own in plain]


def tables(results: list[Result]) -> str:
    lines = [HEADER]
    speed_ups: dict[str, list[float]] = {}
    for result in results:
        ours, rust, peer = result.seconds("python"), result.seconds("ftt"), result.fastest_peer()
        gains = result.speed_ups("python")
        speed_ups.setdefault(result.group, []).extend([statistics.median(gains)] if gains else [])
        cells = [f"`{result.name}`", figure(1e3 * ours), figure(1e3 * rust), f"{ours / (rust + 1e-5):.2f}", peer or ""]
        lines.append(f"| {' | '.join(cells)} | {figure(statistics.median(gains)) if gains else ''} |")
    means = [f"`{group}` {figure(statistics.geometric_mean(own))}" for group, own in speed_ups.items() if own]
    return "\n".join([*lines, "", f"Geometric means of the speed-ups: {', '.join(means)}."]) + "\n"
