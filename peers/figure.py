"""Draws each job's speed-up on its fastest peer."""

import matplotlib

matplotlib.use("svg")
from matplotlib import pyplot, ticker


def draw(groups, path):
    """Each group is a list of (job, fastest peer, speed-up)."""
    pyplot.rcParams.update({"svg.fonttype": "none", "font.size": 11, "svg.hashsalt": "peers"})
    heights = [len(rows) for rows in groups.values()]
    figure, panels = pyplot.subplots(len(groups), figsize=(9, 1.6 + 0.24 * sum(heights)), sharex=True, height_ratios=heights, layout="constrained")
    for panel, (title, rows) in zip(panels, groups.items()):
        jobs, peers, speed_ups = zip(*rows)
        panel.semilogx(speed_ups, jobs, "o", color="#0072B2")
        panel.axvline(1, color="black")
        panel.grid(color="#e0e0e0")
        panel.set(title=title, ylim=(len(rows) - 0.5, -0.5))
        panel.secondary_yaxis("right").set_yticks(range(len(rows)), peers, color="#555555")
        panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}×")
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panels[-1].set_xlabel("speed-up on the fastest peer, which is named on the right")
    figure.savefig(path, metadata={"Date": None})
