"""Draw diagram.png and map.png, which the index and the README show: python docs/draw_figures.py"""

from pathlib import Path

import kinxr

rates = kinxr.datasets.world().kin.real_families()
japan = rates.sel(country="JPN").kin.project(year=2025, focal_age=65)
world = rates.kin.project(year=2050, focal_age=65)
for name, axes in (("diagram", japan.kin.plot.diagram()), ("map", world.kin.plot.map())):
    axes.figure.savefig(Path(__file__).parent / f"{name}.png", dpi=80, metadata={"Software": None})
