"""What the runs of one workload measured, and the tables of that."""

import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field

from timers import Timing

HEADER = """| Workload | ftt, ms | Entries | Peak, MB | Fastest peer | Its ms | Speed-up | Its range |
| --- | --: | --: | --: | --- | --: | --: | --: |"""


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


@dataclass
class Result:
    name: str
    runs: list[dict[str, Timing]] = field(default_factory=list)  # each has the libraries that finished

    @property
    def group(self) -> str:
        return self.name.split("/")[0]

    def seconds(self, library: str) -> float:
        return statistics.median(run[library].seconds for run in self.runs if library in run)

    def fastest_peer(self) -> str | None:
        """By the first run, which alone times them all."""
        first = self.runs[0]
        return min(first.keys() - {"ftt", "python"}, key=lambda peer: first[peer].seconds, default=None)

    def speed_ups(self, ours: str = "ftt") -> list[float]:
        peer = self.fastest_peer()
        return [run[peer].seconds / run[ours].seconds for run in self.runs if peer in run and peer]

    def row(self) -> str:
        ours, peer, speed_ups = self.runs[0]["ftt"], self.fastest_peer(), self.speed_ups()
        row = f"| `{self.name.split('/')[1]}` | {figure(1e3 * self.seconds('ftt'))} | {ours.entries:,} | {ours.peak / 1e6:,.0f} |"
        if not peer:
            return f"{row} | | | |"
        spread = f"{figure(min(speed_ups))} to {figure(max(speed_ups))}"
        return f"{row} {peer} | {figure(1e3 * self.seconds(peer))} | {figure(statistics.median(speed_ups))} | {spread} |"


def by_group(results: list[Result]) -> Iterator[tuple[str, list[Result], list[float]]]:
    """Each group with its workloads, and the median speed-ups of those that have a peer."""
    for group, members in itertools.groupby(results, lambda result: result.group):
        rows = list(members)
        yield group, rows, [statistics.median(row.speed_ups()) for row in rows if row.speed_ups()]


def tables(results: list[Result]) -> str:
    lines = [
        "# Benchmark tables",
        "",
        f"Each figure is the median of {len(results[0].runs)} runs. `benches/compare/run` writes this page;",
        "[Performance](performance.md) has the method.",
    ]
    for group, rows, speed_ups in by_group(results):
        lines += ["", f"## {group}", "", HEADER, *(row.row() for row in rows)]
        if speed_ups:
            lines += ["", f"Geometric mean {figure(statistics.geometric_mean(speed_ups))}, least {figure(min(speed_ups))}."]
    return "\n".join(lines) + "\n"
