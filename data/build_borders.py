"""Build kinxr/_data/borders.json.gz from the npm package world-atlas. data/README.md has the commands."""

import argparse
import csv
import gzip
import json
import tarfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

DATA = Path(__file__).parents[1] / "kinxr" / "_data"
OTHER_LAND = ""  # in place of a code: land that has no rates of its own
TOLERANCE = 0.08  # degrees
KEPT_WHOLE_BELOW = 0.5  # square degrees; simplifying would turn a small country into a triangle
DECIMALS = 3

# Natural Earth draws who holds the land. The UN's figures count these areas with another country, or apart.
COUNTED_WITH = {
    "Kosovo": "XKX",
    "Somaliland": "SOM",
    "N. Cyprus": "CYP",
    "Åland": "FIN",
    "Indian Ocean Ter.": "AUS",
    "Norfolk Island": "AUS",
}
PARTS_COUNTED_WITH = [  # the country in Natural Earth, a box (west, south, east, north), and that of the UN
    ("FRA", (-55, 2, -51, 6), "GUF"),
    ("FRA", (-62, 15.5, -60.5, 17), "GLP"),
    ("FRA", (-62, 14, -60.5, 15), "MTQ"),
    ("FRA", (44, -14, 46, -12), "MYT"),
    ("FRA", (55, -22, 56, -20), "REU"),
    ("NLD", (-69, 11, -62, 18), "BES"),
    ("NZL", (-173, -10, -171, -8), "TKL"),
    ("RUS", (32, 44, 36.7, 46.5), "UKR"),
]


def decoded_arcs(topology: dict[str, Any]) -> list[np.ndarray]:
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    return [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]


def ring(arcs: list[np.ndarray], positions: list[int]) -> np.ndarray:
    """Its longitudes run on past 180 where it crosses that meridian."""
    points = np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in positions])
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    return points


def cut_at_180(outer: np.ndarray, holes: list[np.ndarray]) -> Iterator[shapely.Polygon]:
    for turn in (-360, 0, 360):
        moved = shapely.Polygon(outer + np.array([turn, 0]), holes if turn == 0 else [])
        inside = shapely.make_valid(moved).intersection(shapely.box(-180, -90, 180, 90))
        yield from (part for part in shapely.get_parts(inside) if part.area > 0)


def polygons_by_country(topology: dict[str, Any], codes: dict[int, str]) -> dict[str, list[shapely.Polygon]]:
    arcs, found = decoded_arcs(topology), defaultdict(list)
    for feature in topology["objects"]["countries"]["geometries"]:
        name = feature["properties"]["name"]
        if name == "Antarctica":
            continue
        code = COUNTED_WITH.get(name) or codes.get(int(feature.get("id", 0)), OTHER_LAND)
        for rings in feature["arcs"] if feature["type"] == "MultiPolygon" else [feature["arcs"]]:
            outer, *holes = (ring(arcs, positions) for positions in rings)
            for polygon in cut_at_180(outer, holes) if len(outer) > 3 else ():
                found[counted_with(code, polygon)].append(polygon)
    return found


def counted_with(code: str, polygon: shapely.Polygon) -> str:
    for holder, bounds, country in PARTS_COUNTED_WITH:
        if code == holder and shapely.box(*bounds).contains(polygon):
            return country
    return code


def simplified(outlines: dict[str, Any]) -> dict[str, Any]:
    """Neighbours keep a common border."""
    fewer = shapely.coverage_simplify(list(outlines.values()), TOLERANCE)
    chosen = {}
    for (code, whole), simple in zip(outlines.items(), fewer, strict=True):
        is_island = not any(whole.intersects(other) for other in outlines.values() if other is not whole)
        chosen[code] = whole if is_island and whole.area < KEPT_WHOLE_BELOW else simple
    return chosen


def as_lists(outline: Any) -> list[list[list[list[float]]]]:
    """Polygons of rings of points, with outer rings anticlockwise and holes clockwise."""
    rounded = shapely.orient_polygons(shapely.set_precision(outline, 10**-DECIMALS))
    return [
        [np.round(edge.coords, DECIMALS).tolist() for edge in (polygon.exterior, *polygon.interiors)]
        for polygon in shapely.get_parts(rounded)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("package", type=Path, help="world-atlas-2.0.2.tgz")
    with (DATA / "countries.csv").open(encoding="utf-8") as file:
        codes = {int(row["m49"]): row["iso3"] for row in csv.DictReader(file)}
    with tarfile.open(parser.parse_args().package) as package:
        coarse, fine = (
            polygons_by_country(json.load(package.extractfile(f"package/countries-{scale}.json")), codes)
            for scale in ("50m", "10m")
        )
    outlines = simplified({code: shapely.union_all(polygons) for code, polygons in coarse.items()})
    for code in set(codes.values()) - set(outlines):  # too small for the coarser scale
        outlines[code] = shapely.union_all(fine[code])
    borders = {code: as_lists(outlines[code]) for code in sorted(outlines)}
    if lacking := [code for code in codes.values() if not borders[code]]:
        raise SystemExit(f"No borders for {lacking}.")
    text = json.dumps(borders, separators=(",", ":"))
    (DATA / "borders.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
