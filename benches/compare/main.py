"""Times ftt beside its peers on the same operands, and prints a Markdown table for each group."""

import argparse
import math
import re
import sys
import tempfile
from pathlib import Path

import bindings
import operands
import plots
from results import Result, tables
from timers import Timers, Timing
from workloads import Workload, all_workloads


def time_each(timers: Timers, workload: Workload, libraries: list[str]) -> dict[str, Timing | str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "operands"
        operands.save(path, workload.make())
        return {library: timers.time(library, workload, path) for library in libraries}


def checked(workload: Workload, timings: dict[str, Timing | str], own: list[str]) -> dict[str, Timing]:
    """The libraries that finished. Exits if one of our `own` failed or its result is wrong."""
    finished = {name: timing for name, timing in timings.items() if isinstance(timing, Timing)}
    totals = [timing.total for name, timing in finished.items() if name not in own and timing.total is not None]
    tolerance = 1e-3 if workload.scalar == "f32" else 1e-8
    for name in own:
        if name not in finished:
            sys.exit(f"{workload.name}: {timings[name]}")
        ours = finished[name].total
        if totals and not any(math.isclose(total, ours or 0, rel_tol=tolerance) for total in totals):
            sys.exit(f"{workload.name}: the result sums to {ours}, but the peers' to {totals}")
    return finished


def measure(timers: Timers, workloads: list[Workload], own: list[str], wanted_peers: str, runs: int) -> list[Result]:
    """Each run goes through all workloads, so that a slow minute of the machine spoils only one figure of each."""
    results = [Result(workload.name) for workload in workloads]
    given_up: set[tuple[str, str]] = set()
    for run in range(runs):
        for workload, result in zip(workloads, results, strict=True):
            # Along a sweep of densities, a peer that has run out of time will do so again.
            sweep = workload.name.split("@")[0]
            peers = [peer for peer in workload.peers if re.search(wanted_peers, peer) and (sweep, peer) not in given_up]
            timings = time_each(timers, workload, [*own, *(filter(None, [result.fastest_peer()]) if run else peers)])
            given_up |= {(sweep, peer) for peer, timing in timings.items() if timing == "timeout"}
            result.runs.append(checked(workload, timings, own))
            print(f"run {run + 1}, {result.group}: {result.row()}", file=sys.stderr, flush=True)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(prog="run", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the workloads whose names match")
    parser.add_argument("--data", type=Path, help="a folder with matrices/, tensors/ and suites/")
    parser.add_argument("--peers", default="", help="only the peers whose names match")
    parser.add_argument("--seconds", type=float, default=0.3, help="how long to repeat each call")
    parser.add_argument("--rounds", type=int, default=3, help="runs of ftt and the fastest peer, for the medians")
    parser.add_argument("--patience", type=float, default=20, help="seconds until a peer is given up")
    parser.add_argument("--plots", type=Path, help="a folder for the chart of speed-ups and the paper's plots")
    parser.add_argument("--tables", type=Path, help="a file for the tables")
    parser.add_argument("--python", action="store_true", help="also time ftt's Python package, and report on that")
    arguments = parser.parse_args()
    chosen = [workload for workload in all_workloads(arguments.data) if re.search(arguments.pattern, workload.name)]
    if arguments.python:
        chosen = bindings.callable_from_python(chosen)
    if not chosen:
        sys.exit("no workload matches; those on files need --data")

    timers = Timers(arguments.seconds, arguments.patience)
    try:
        results = measure(timers, chosen, ["ftt", "python"] if arguments.python else ["ftt"], arguments.peers, max(arguments.rounds, 1))
    finally:
        timers.close()
    text = bindings.tables(results) if arguments.python else tables(results)
    print(text, end="")
    if arguments.tables:
        arguments.tables.write_text(text)
    if arguments.plots:
        plots.draw(results, arguments.plots)


if __name__ == "__main__":
    main()
