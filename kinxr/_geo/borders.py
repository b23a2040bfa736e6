"""The bundled borders, from Natural Earth. data/README.md says how they were made."""

import gzip
import json
from functools import cache
from importlib.resources import files

import numpy as np

Ring = np.ndarray  # a row for each point: longitude, latitude
Outline = list[list[Ring]]  # polygons, each with its outer ring and then its holes


@cache
def country_outlines() -> dict[str, Outline]:
    """The outline of each country, by ISO 3166 alpha-3 code. Land without rates of its own is under ""."""
    stored = json.loads(gzip.decompress(files("kinxr").joinpath("_data/borders.json.gz").read_bytes()))
    return {
        code: [[np.array(ring) for ring in polygon] for polygon in polygons]
        for code, polygons in stored.items()
    }
