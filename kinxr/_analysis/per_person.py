"""`per_person`, on a network or on rates. Rates give their population with no projection of kin."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._analysis.populations import Result, is_by_class, population_average, refuse_cohorts
from kinxr._analysis.validation import Needs, checked_network, is_network, refuse_simulated
from kinxr._facts.variables import MORTALITY_FORMS, variable_name
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._messages.errors import OptionError, listing, show
from kinxr._model.describe import result_dataset
from kinxr._model.focals import Selection
from kinxr._model.selection import select
from kinxr._rates.batch import Batch
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source, open_source

# Attributes in which a result must agree with the rates: always, and also where they have no `population`.
_OF_ANY_POPULATION = ("last_age", "sexes")
_OF_OWN_POPULATION = ("rates", "first_year", "parent_age_from")
_OWN_RATES = "Call per_person on the rates that it was made from."
_TOTALS = ("bereaved", "ever_bereaved", "bereaved_stock", "deaths", "multiplier", "total", "focal_population")


def per_person(
    data: xr.Dataset,
    of: Result,
    *,
    over: str | Iterable[str] | None = None,
    regions: Mapping[str, Iterable[Any]] | xr.DataArray | None = None,
    step: float | None = None,
    scheme: str | None = None,
    stable: bool = False,
) -> Result:
    """Average a result over Focal's ages, weighted by the population of her age and sex.

    Call it on the rates that gave the result, or on a network that has all her ages. The weights are
    `population` where the rates have one, and the model's own population otherwise.

    Parameters
    ----------
    of : DataArray or Dataset
        Any result that has `focal_age`. It may be cut to some ages. It must be by year, and not by cohort.
    over : str or list of str, optional
        Further dimensions to average over, such as "country", "focal_sex" or "focal_stage". Any but the
        last two needs `population` in the rates.
    regions : dict or DataArray, optional
        Average the countries into a new dimension `region`. Give a dict of each region's countries, or a
        DataArray of region names along the countries.
    step : float, optional
        The step, in years, with which the result was made. It is needed only in a call on rates, and only if
        the result has lost its attributes.
    scheme : {"midpoint", "caswell"}, optional
        The scheme with which the result was made. It is needed in the same case as `step`.
    stable : bool, default False
        Whether the result was made with `stable=True`. It is needed in the same case as `step`.

    Returns
    -------
    DataArray or Dataset
        The result in its own units, without `focal_age` and the other dimensions that were averaged over.

    See Also
    --------
    Dataset.kin.living : A result of a network that can be averaged.
    Dataset.kin.kinless : A result of rates that can be averaged.
    Dataset.kin.sandwiched : Another such result.
    Dataset.kin.bereavement : A result that has totals for the population too.

    Notes
    -----
    A mean of ratios would give a Focal with few kin as much weight as one with many. So a whole `summary`
    gives the mean age and SD of all the kin together, and a whole `dependency` gives the ratio of its
    averages. In a call on rates, the totals of `bereavement` and `left_behind` are left out.

    Examples
    --------
    The share of Japanese and Korean women aged 65 to 85 who have no living child in 2050:

    >>> rates = kinxr.datasets.world().sel(country=["JPN", "KOR"])
    >>> alone = rates.kin.kinless(kin="child", year=2050, focal_age=slice(65, 85))
    >>> rates.kin.per_person(alone).round(2).values
    array([0.23, 0.22])

    The siblings of the average woman in the two countries together:

    >>> network = rates.kin.project(kin="sibling", year=2020)
    >>> round(network.kin.per_person(network.kin.living(), over="country").item(), 1)
    1.9
    """
    refuse_simulated(data)
    given = {"step": step, "scheme": scheme, "stable": stable or None}
    options = {name: value for name, value in given.items() if value is not None}
    if is_network(data) or not any(variable_name(name) in MORTALITY_FORMS for name in data.data_vars):
        if options:
            raise ValueError(f"A network knows its own {listing(options)}. Leave that out.")
        if not is_network(data):
            raise ValueError("This is not a network, nor rates. Call per_person on the rates of the result.")
        return population_average(checked_network(data, Needs.ONE_FOCAL), of, over, regions)
    if not isinstance(of, xr.DataArray | xr.Dataset) or "focal_age" not in of.coords or is_network(of):
        raise ValueError(
            "per_person needs a result that still has focal_age, as those of kinless and living() have."
        )
    refuse_cohorts(of)
    source = _source_of(of, data, options)
    if isinstance(of, xr.Dataset) and is_by_class(of):
        of = of.drop_vars(_TOTALS, errors="ignore")
    return population_average(_focal_population(source, of), of, over, regions)


def _model_attrs(of: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    """The attributes that describe a result's model. Its variables must agree on them."""
    names = {"step", "scheme", *_OF_ANY_POPULATION, *_OF_OWN_POPULATION}
    attrs: dict[str, set[Any]] = {}
    for part in (of, *getattr(of, "data_vars", {}).values()):
        for name in part.attrs.keys() & names:
            attrs.setdefault(name, set()).add(np.asarray(part.attrs[name]).item())
    for name in sorted(name for name in attrs if len(attrs[name]) > 1):
        raise ValueError(f"The variables of the result differ in {name}. Average each on its own.")
    return {name: values.pop() for name, values in attrs.items()}


def _source_of(of: xr.DataArray | xr.Dataset, rates: xr.Dataset, given: dict[str, Any]) -> Source:
    """The rates under the options of the result."""
    attrs = _model_attrs(of)
    options: dict[str, Any] = {name: attrs[name] for name in ("step", "scheme") if name in attrs}
    options |= {"stable": attrs["rates"] == "stable"} if "rates" in attrs else {}
    for name in (name for name in given if options.get(name, given[name]) != given[name]):
        raise ValueError(f"The result has {name}={show(options[name])}. Leave {name} out.")
    options |= given
    source = open_source(rates, **options)
    if lacking := [name for name in ("step", "scheme") if name not in options]:
        defaults = ", ".join(f"{name}={show(source.model.attrs[name])}" for name in lacking)
        raise OptionError(
            f"The result does not say with which {' and '.join(lacking)} it was made, and its weights depend "
            f"on that. Pass {defaults} if it had the defaults, and stable=True if it had that.",
            *lacking,
        )
    _refuse_other_rates(of, attrs, source)
    return source


def _refuse_other_rates(of: xr.DataArray | xr.Dataset, attrs: dict[str, Any], source: Source) -> None:
    """Refuse rates that cannot have given this result, as far as labels and attributes show it."""
    has_population = "population" in source.rates
    if has_population and "age" not in source.rates.population.dims:
        raise ValueError("population is not by age, so it cannot weigh Focal's ages. Divide it up by age.")
    for name in _OF_ANY_POPULATION + (() if has_population else _OF_OWN_POPULATION):
        if name in attrs and attrs[name] != (value := source.model.attrs.get(name, "none")):
            raise ValueError(
                f"The result has {name}={show(attrs[name])}, but these rates give {show(value)}. {_OWN_RATES}"
            )
    for dim, label in source.coords.items():
        theirs = pd.Index(np.ravel(of[dim].values) if dim in of.coords and not label.dims else [])
        if not theirs.isin(np.ravel(label.values)).all():
            raise ValueError(
                f"The result has {dim}={listing(theirs)}, but the rates are for {show(label.item())} alone. "
                + _OWN_RATES
            )
    for dim in ("country", "year"):
        if of.sizes.get(dim, 1) > 1 and dim not in source.rates.dims:
            raise ValueError(f"The result runs along {dim!r}, but the rates do not. {_OWN_RATES}")


def _focal_population(source: Source, of: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """The variables of a network that `population_average` needs, at every age of Focal."""
    model = source.model
    sexes = list(model.sexes) if len(model.sexes) > 1 or "focal_sex" in of.coords else None
    stages = slice(None) if "focal_stage" in of.coords or "given_stage" in of.attrs else None
    years = np.unique(of.year.values) if "year" in of.coords and model.years is not None else None
    # Select one age and widen it afterwards, to avoid warnings about kin, who are not counted here.
    source, selection = select(source, sexes, stages, [0], years, None)
    model = replace(source.model, counts_kin=False)
    selection = replace(selection, model=model, focal_ages=np.arange(len(model.ages)))
    focal = (*selection.focal_dims, "focal_age")
    output = Output((*selection.time_dims, *focal), (*focal, selection.time_axis))
    outputs = dict.fromkeys(("focal_population", "focal_survival"), output)
    job = Job(partial(_fill, selection), outputs, selection.sizes, work=model.cells)
    people = result_dataset(run_job(source, job), source, selection.coords, {})
    people.focal_population.attrs["basis"] = "population" if "population" in source.rates else "model"
    return selection.finish(people)


def _fill(selection: Selection, batch: Batch, part: Part, out: Arrays) -> None:
    model, out = selection.model, selection.with_one_focal_axis(out)
    schedule = build_schedule(batch, model)
    out["focal_population"][...] = selection.of_focal(selection.people(schedule), part)
    if model.closing and schedule.given_population is not None:  # none is given for the year after the last
        out["focal_population"][:, :, selection.times(part)[1] == model.n_times - 1] = np.nan
    if selection.focal_stages is not None:  # focal_survival serves only to mark the empty stages
        out["focal_survival"][selection.of_focal(schedule.focal_stages.shares, part) == 0] = np.nan
