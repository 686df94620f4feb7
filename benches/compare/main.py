"""Times ftt beside its peers on the same operands, and prints a Markdown table for each group."""

import argparse
import math
import re
import sys
import tempfile
from pathlib import Path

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


def checked(workload: Workload, timings: dict[str, Timing | str]) -> dict[str, Timing]:
    """The libraries that finished. Exits if ftt failed or its result is wrong."""
    ours = timings["ftt"]
    if isinstance(ours, str):
        sys.exit(f"{workload.name}: {ours}")
    finished = {name: timing for name, timing in timings.items() if isinstance(timing, Timing)}
    totals = [timing.total for name, timing in finished.items() if name != "ftt" and timing.total is not None]
    tolerance = 1e-3 if workload.scalar == "f32" else 1e-8
    if totals and not any(math.isclose(total, ours.total or 0, rel_tol=tolerance) for total in totals):
        sys.exit(f"{workload.name}: the result sums to {ours.total}, but the peers' to {totals}")
    return finished


def measure(timers: Timers, workloads: list[Workload], wanted_peers: str, runs: int) -> list[Result]:
    """Each run goes through all workloads, so that a slow minute of the machine spoils only one figure of each."""
    results = [Result(workload.name) for workload in workloads]
    given_up: set[tuple[str, str]] = set()
    for run in range(runs):
        for workload, result in zip(workloads, results, strict=True):
            # Along a sweep of densities, a peer that has run out of time will do so again.
            sweep = workload.name.split("@")[0]
            peers = [peer for peer in workload.peers if re.search(wanted_peers, peer) and (sweep, peer) not in given_up]
            timings = time_each(timers, workload, ["ftt", *(filter(None, [result.fastest_peer()]) if run else peers)])
            given_up |= {(sweep, peer) for peer, timing in timings.items() if timing == "timeout"}
            result.runs.append(checked(workload, timings))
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
    arguments = parser.parse_args()
    chosen = [workload for workload in all_workloads(arguments.data) if re.search(arguments.pattern, workload.name)]
    if not chosen:
        sys.exit("no workload matches; those on files need --data")

    timers = Timers(arguments.seconds, arguments.patience)
    try:
        results = measure(timers, chosen, arguments.peers, max(arguments.rounds, 1))
    finally:
        timers.close()
    print(tables(results), end="")
    if arguments.tables:
        arguments.tables.write_text(tables(results))
    if arguments.plots:
        plots.draw(results, arguments.plots)


if __name__ == "__main__":
    main()
