"""Times ftt beside its peers on the same operands, and prints a Markdown table for each group."""

import argparse
import itertools
import math
import re
import statistics
import sys
import tempfile
from pathlib import Path

import operands
import plots
from timers import LONG, Timers, Timing
from workloads import Workload, all_workloads

HEADER = "| Workload | ftt, ms | Entries | Peak, MB | Fastest peer | Its ms | Speed-up |\n| --- | --: | --: | --: | --- | --: | --: |"


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


def time_all(timers: Timers, workload: Workload, peers: list[str], rounds: int) -> dict[str, Timing | str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "operands"
        operands.save(path, workload.make())
        timings = {library: timers.time(library, workload, path) for library in ["ftt", *peers]}
        finished = {library: timing for library, timing in timings.items() if isinstance(timing, Timing)}
        rivals = sorted(finished, key=lambda library: (library != "ftt", finished[library].seconds))[:2]
        # By turns, so that a slow moment of the machine does not fall on one side alone.
        if all(finished[library].seconds < LONG for library in rivals):
            for library in rivals * (rounds - 1):
                if isinstance(again := timers.time(library, workload, path), Timing):
                    finished[library].seconds = min(finished[library].seconds, again.seconds)
        return timings


def report(workload: Workload, timings: dict[str, Timing | str]) -> float | None:
    """Prints the row and returns the speed-up. Exits if ftt failed or its result is wrong."""
    ours = timings["ftt"]
    if isinstance(ours, str):
        sys.exit(f"{workload.name}: {ours}")
    peers = {name: timing for name, timing in timings.items() if name != "ftt" and isinstance(timing, Timing)}
    totals = [timing.total for timing in peers.values() if timing.total is not None]
    tolerance = 1e-3 if workload.scalar == "f32" else 1e-8
    if totals and not any(math.isclose(total, ours.total or 0, rel_tol=tolerance) for total in totals):
        sys.exit(f"{workload.name}: the result sums to {ours.total}, but the peers' to {totals}")
    row = f"| `{workload.name.split('/')[1]}` | {figure(1e3 * ours.seconds)} | {ours.entries:,} | {ours.peak / 1e6:,.0f} |"
    if not peers:
        print(f"{row} | | |", flush=True)
        return None
    seconds, name = min((timing.seconds, name) for name, timing in peers.items())
    print(f"{row} {name} | {figure(1e3 * seconds)} | {figure(seconds / ours.seconds)} |", flush=True)
    return seconds / ours.seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="run", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the workloads whose names match")
    parser.add_argument("--data", type=Path, help="a folder with matrices/, tensors/ and suites/")
    parser.add_argument("--peers", default="", help="only the peers whose names match")
    parser.add_argument("--seconds", type=float, default=0.3, help="how long to repeat each call")
    parser.add_argument("--rounds", type=int, default=3, help="turns for ftt and the fastest peer")
    parser.add_argument("--patience", type=float, default=20, help="seconds until a peer is given up")
    parser.add_argument("--plots", type=Path, help="a folder for the plots of the paper's experiments")
    arguments = parser.parse_args()
    chosen = [workload for workload in all_workloads(arguments.data) if re.search(arguments.pattern, workload.name)]
    if not chosen:
        sys.exit("no workload matches; those on files need --data")

    timers, seconds = Timers(arguments.seconds, arguments.patience), {}
    given_up: set[tuple[str, str]] = set()
    try:
        for group, workloads in itertools.groupby(chosen, lambda workload: workload.name.split("/")[0]):
            print(f"\n### {group}\n\n{HEADER}")
            speed_ups = []
            for workload in workloads:
                # Along a sweep of densities, a peer that has run out of time will do so again.
                sweep = workload.name.split("@")[0]
                peers = [peer for peer in workload.peers if re.search(arguments.peers, peer) and (sweep, peer) not in given_up]
                timings = time_all(timers, workload, peers, arguments.rounds)
                given_up |= {(sweep, peer) for peer in peers if timings[peer] == "timeout"}
                seconds[workload.name] = {name: t.seconds for name, t in timings.items() if isinstance(t, Timing)}
                if speed_up := report(workload, timings):
                    speed_ups.append(speed_up)
            if speed_ups:
                print(f"\nGeometric mean {figure(statistics.geometric_mean(speed_ups))}, least {figure(min(speed_ups))}.")
    finally:
        timers.close()
    if arguments.plots:
        plots.draw(seconds, arguments.plots)


if __name__ == "__main__":
    main()
