"""Draws loss against seconds: one point for each tolerance that a solver ran at."""

import matplotlib

matplotlib.use("svg")
from matplotlib import pyplot, ticker

# Okabe and Ito's colours; the markers tell the curves apart in black and white.
COLOURS = ["#000000", "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"]
MARKERS = "osD^v<>"
FLOOR = 1e-12


def draw(results, solvers, accuracy, path):
    pyplot.rcParams.update({"svg.fonttype": "none", "font.size": 11})
    figure, panels = pyplot.subplots(2, 3, figsize=(12, 7.5), sharey=True, layout="constrained")
    for panel, (name, curves) in zip(panels.flat, results.items()):
        for solver, colour, marker in zip(solvers, COLOURS, MARKERS):
            points = curves[solver] or []
            times, excesses = [time for time, _ in points], [max(excess, FLOOR) for _, excess in points]
            panel.loglog(times, excesses, color=colour, marker=marker, markersize=5, label=solver)
        panel.axhline(accuracy, color="grey", linestyle=":")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
        panel.yaxis.set_major_formatter("{x:.0e}")
        panel.set(title=name, xlabel="seconds")
    figure.supylabel(f"loss above the optimum, relative (drawn no lower than {FLOOR:.0e})", fontsize=11)
    figure.legend(*panels.flat[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, metadata={"Date": None})
