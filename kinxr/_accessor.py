"""`.kin` on Datasets and DataArrays. It forwards calls, and has no logic of its own."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

import xarray as xr

from kinxr._analysis import approximations, dead_kin, demokin, groups, overlap, per_person, structure
from kinxr._changes.hazards import adjust
from kinxr._files import gis, netcdf, table_formats, zarr_store
from kinxr._model import prepare, project
from kinxr._model.chances import bereavement, distribution, left_behind, sandwiched, simulate
from kinxr._model.family import family_sizes, fathers, half_siblings, migration, partners, real_families
from kinxr._plot import areas, bereaved, comparisons, contributions, diagram, heat_map, lines, maps

Options = ParamSpec("Options")
Result = TypeVar("Result")
Figures = TypeVar("Figures", bound="_Accessor")


def _forward(
    function: Callable[Concatenate[Any, Options], Result],
) -> Callable[Concatenate[Any, Options], Result]:
    """A method that hands the accessor's data to `function`, and has its signature and docstring."""

    @functools.wraps(function)
    def method(self: "_Accessor", /, *args: Options.args, **options: Options.kwargs) -> Result:
        return function(self._data, *args, **options)

    return method


class _Accessor:
    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data


class _Plots(Generic[Figures]):
    """`.plot`. On the class it gives the class of figures, so that `help` and Sphinx can find them."""

    def __init__(self, figures: type[Figures]) -> None:
        self._figures = figures

    def __get__(self, accessor: _Accessor | None, _owner: type) -> Figures:
        return cast(Figures, self._figures) if accessor is None else self._figures(accessor._data)


class NetworkPlots(_Accessor):
    """Figures of a network."""

    diagram = _forward(diagram.diagram)
    numbers = _forward(lines.numbers)
    ages = _forward(lines.ages)
    pyramid = _forward(areas.pyramid)
    composition = _forward(areas.composition)
    losses = _forward(areas.losses)
    lexis = _forward(areas.lexis)
    overlap = _forward(lines.overlap)
    compare = _forward(comparisons.compare)
    distribution = _forward(comparisons.distribution)
    map = _forward(maps.map)
    places = _forward(heat_map.places)
    bereaved = _forward(bereaved.bereaved)
    parts = _forward(contributions.parts)


class ResultPlots(_Accessor):
    """Figures of a result."""

    numbers = _forward(lines.numbers)
    compare = _forward(comparisons.compare)
    distribution = _forward(comparisons.distribution)
    map = _forward(maps.map)
    places = _forward(heat_map.places)
    parts = _forward(contributions.parts)


@xr.register_dataset_accessor("kin")
class DatasetKin(_Accessor):
    """The demography of kinship. Start with `rates.kin.project()`, and analyse the network it returns."""

    project = _forward(project.project)
    indicators = _forward(prepare.indicators)
    prepare = _forward(prepare.prepare)
    adjust_hazards = _forward(adjust.adjust_hazards)
    real_families = _forward(real_families.real_families)
    add_fathers = _forward(fathers.add_fathers)
    add_family_sizes = _forward(family_sizes.add_family_sizes)
    add_half_siblings = _forward(half_siblings.add_half_siblings)
    add_partners = _forward(partners.add_partners)
    add_migration = _forward(migration.add_migration)
    kinless = _forward(distribution.kinless)
    distribution = _forward(distribution.distribution)
    sandwiched = _forward(sandwiched.sandwiched)
    simulate = _forward(simulate.simulate)
    bereavement = _forward(bereavement.bereavement)
    left_behind = _forward(left_behind.left_behind)

    group = _forward(groups.group)
    both_sexes = _forward(groups.both_sexes)
    living = _forward(structure.living)
    summary = _forward(structure.summary)
    dependency = _forward(structure.dependency)
    deaths = _forward(dead_kin.deaths)
    mean_age_at_loss = _forward(dead_kin.mean_age_at_loss)
    at_least_one = _forward(approximations.at_least_one)
    sandwich = _forward(overlap.sandwich)
    overlap = _forward(overlap.overlap)
    per_person = _forward(per_person.per_person)
    to_demokin = _forward(demokin.to_demokin)
    to_netcdf = _forward(netcdf.to_netcdf)
    to_zarr = _forward(zarr_store.to_zarr)
    to_table = _forward(table_formats.to_table)
    to_geodataframe = _forward(gis.to_geodataframe)

    plot = _Plots(NetworkPlots)


@xr.register_dataarray_accessor("kin")
class DataArrayKin(_Accessor):
    """Write or draw a result."""

    to_netcdf = _forward(netcdf.to_netcdf)
    to_zarr = _forward(zarr_store.to_zarr)
    to_table = _forward(table_formats.to_table)
    to_geodataframe = _forward(gis.to_geodataframe)

    plot = _Plots(ResultPlots)
