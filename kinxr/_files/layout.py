"""Where each array goes in a file, and the layout that keeps a Dataset as it is."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from kinxr._rates.standard import is_grid_mapping

FORMAT_VERSION = 3


class FileVariable(NamedTuple):
    """A variable in the file: one of the Dataset's, or a slice of it. A source's slices are in C order."""

    name: str
    source: str
    dims: tuple[Hashable, ...]
    attrs: Mapping[str, Any]


class Layout(NamedTuple):
    skeleton: xr.Dataset  # coordinates, attributes and other small things
    sources: Mapping[str, xr.Variable]  # the Dataset's variables that are written block by block
    file_variables: list[FileVariable]


def streamed_variables(data: xr.Dataset) -> dict[str, xr.Variable]:
    """The variables that are written block by block: those that hold floats."""
    return {
        str(name): data.variables[name] for name, array in data.data_vars.items() if array.dtype.kind == "f"
    }


def link_attrs(skeleton: xr.Dataset, dims: tuple[Hashable, ...]) -> dict[str, str]:
    """The attributes that tie a variable to its coordinates and its map projection."""
    others = {str(name): coord for name, coord in skeleton.coords.items() if name not in coord.dims}
    mappings = [name for name, coord in others.items() if is_grid_mapping(coord)]
    coordinates = [
        name for name, coord in others.items() if set(coord.dims) <= set(dims) and name not in mappings
    ]
    links = {"coordinates": " ".join(coordinates), "grid_mapping": "".join(mappings[:1])}
    return {key: value for key, value in links.items() if value}


def xarray_layout(data: xr.Dataset) -> Layout:
    sources = streamed_variables(data)
    skeleton = data.drop_vars(sources)
    file_variables = [
        FileVariable(name, name, variable.dims, {**variable.attrs, **link_attrs(skeleton, variable.dims)})
        for name, variable in sources.items()
    ]
    return Layout(skeleton, sources, file_variables)
