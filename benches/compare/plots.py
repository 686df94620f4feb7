"""The speed-ups by kind of work, and the paper's three experiments as plots of time against density."""

import statistics
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from results import Result, by_group
from results import figure as rounded
from workloads import EXPERIMENTS

# For each line: the libraries of which it shows the fastest, and its colour.
LINES = {
    "ftt": (("ftt",), "#d1495b"),
    "SciPy": (("scipy", "scipy-nd", "scipy-flat"), "#00798c"),
    "NumPy (dense)": (("numpy",), "#edae49"),
    "pyftt": (("pyftt",), "#66717e"),
}


# The groups in the chart.
KINDS = {
    "matrix": "Sparse matrices, squared",
    "tensor": "Sparse tensors",
    "paper": "The paper's experiments",
    "short": "Banded matrices, squared",
    "mixed": "Sparse with dense",
    "narrow": "Sparse with narrow dense",
    "single": "One sparse operand",
    "network": "Networks",
    "semiring": "Semirings",
    "kinds": "Other layouts and scalars",
    "dense": "Dense",
    "tccg": "Dense, the TCCG suite",
    "files": "Files",
}


def draw(results: list[Result], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "ftt"})
    draw_speed_ups({group: speed_ups for group, _, speed_ups in by_group(results) if speed_ups}, folder)
    draw_experiments({result.name: {library: result.seconds(library) for library in result.runs[0]} for result in results}, folder)


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def draw_speed_ups(speed_ups: dict[str, list[float]], folder: Path) -> None:
    groups = [group for group in KINDS if group in speed_ups]
    if not groups:
        return
    figure = Figure(figsize=(7.4, 1.1 + 0.33 * len(groups)), layout="constrained")
    axes, colour = figure.subplots(), LINES["ftt"][1]
    for place, group in enumerate(groups):
        mean = statistics.geometric_mean(speed_ups[group])
        axes.plot(speed_ups[group], [place] * len(speed_ups[group]), "o", color="#66717e", alpha=0.45, markersize=5)
        axes.plot(mean, place, "|", color=colour, markersize=15, markeredgewidth=3)
        axes.text(1.02, place, rounded(mean), color=colour, va="center", transform=axes.get_yaxis_transform())
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", ylim=(len(groups) - 0.5, -0.5), xlabel="speed-up over the fastest peer: each workload, and the geometric mean")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(groups)), [KINDS[group] for group in groups])
    axes.grid(alpha=0.3)
    save(figure, folder / "speed-ups.svg")


def draw_experiments(seconds: dict[str, dict[str, float]], folder: Path) -> None:
    """`seconds` has the time of each library for each workload."""
    for name, (spec, shape, densities) in EXPERIMENTS.items():
        figure = Figure(figsize=(6.4, 3.8), layout="constrained")
        axes = figure.subplots()
        for label, (libraries, colour) in LINES.items():
            points = {}
            for density in densities:
                times = seconds.get(f"paper/{name}@{density:g}", {})
                if known := [times[library] for library in libraries if library in times]:
                    points[density] = min(known)
            if points:
                axes.loglog(list(points), list(points.values()), "o-", color=colour, label=label)
        if axes.lines:
            axes.set(xlabel="density of both operands", ylabel="seconds", title=f"{spec}, all extents {shape[0]}")
            axes.grid(alpha=0.3)
            axes.legend()
            save(figure, folder / f"{name}.svg")
