"""`rates.kin.project()`: lay out the network, have the engine fill it, and label it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.vital_rates.schedule import Schedule
from kinxr._facts.kin_choice import KinChoice, is_one_word, parse_kin
from kinxr._facts.kin_types import KinType
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import OPEN_CLASS_KIN, OPEN_CLASS_SUMS
from kinxr._jobs.blocks import Arrays, Job, Output, Part, is_lazy, run_job
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import check_choice
from kinxr._model.call_options import FOCAL_PARAMETERS, on_rates
from kinxr._model.chances.counted_kin import require_in_model
from kinxr._model.checksums import focal_checksum, labels_attr, model_marker
from kinxr._model.describe import kin_type_coords, result_dataset
from kinxr._model.focals import Selection
from kinxr._model.selection import Labels, positions, select, sex_position
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.open_class import shares_of_tail, survival_without_tail
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source

_ATTRS = {
    "kin_count": ("expected number of kin", "1"),
    "open_years": ("years past the last age, summed over living kin", "year"),
    "open_years_squared": ("their squares, summed over living kin", "year2"),
    "later_kin": ("living kin of a Focal who is past the first step of the open age class", "1"),
    "entry_kin": ("living kin of a Focal who enters that class, which show edits to kin_count", "1"),
    "focal_survival": ("Focal's chance of living through the step", "1"),
    "focal_population": ("share of the model's population", "1"),
}


@with_parameters(FOCAL_PARAMETERS)
@on_rates()
def project(
    source: Source,
    *,
    kin: KinChoice = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_stage: Any = None,
    focal_age: Labels = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age_groups: Iterable[float] | None = None,
    deaths: str | None = "annual",
    death_half_life: float | None = None,
) -> xr.Dataset:
    """Project the expected numbers of Focal's kin, living and dead, at each of her ages.

    Focal is the person whose kin are counted, and she is taken to be alive at each age. The result is called
    a network, and analyses such as `Dataset.kin.living` start from it. The manual's page The model has the
    equations.

    Parameters
    ----------
    kin : str, Kin or list, optional
        The types of kin, in a list or in one text with commas. The default is the 14 standard types. Each
        may be:

        - a name, such as "grandparent" or "second_cousin", or "focal" for Focal herself;
        - a kind, such as "sibling", which sums the older and the younger;
        - a DemoKin code, such as "gm";
        - everyday words, such as "father's sisters", which count that sex alone;
        - a `kinxr.Kin`.

        Write "maternal" or "paternal" before a name to keep one side of the family. Half-kin need
        `Dataset.kin.add_half_siblings`, and a partner and in-laws need `Dataset.kin.add_partners`.
    kin_age_groups : list of float, optional
        The lower bounds of age groups to sum the kin into, in years, such as `[0, 18, 65]`. They start at
        0, and `[0]` gives totals. By default every age class is kept.
    deaths : {"annual", "cumulative", "ever"} or None, default "annual"
        Which dead kin to count. "annual" counts those who die in the step that starts at Focal's age,
        "cumulative" those who died from her birth up to that age, and "ever" those who died before her
        birth too. None counts only the living.
    death_half_life : float, optional
        The years in which a death fades to half its weight. It needs `deaths="cumulative"`. By default
        deaths do not fade.

    Returns
    -------
    Dataset
        The network. It is lazy, and so computed only when its values are needed, if the rates are lazy or
        if it exceeds 1 GiB. Its main variables are:

        - `kin_count`: the expected number of kin, by `kin_type`, `focal_age`, `kin_age` and `state`. The
          states are "living" and "dead", or one such as "dead:cancer" for each cause. It also runs along
          `year` or `cohort`, along `kin_sex` and `kin_stage` if the rates have two sexes or stages, and
          along the rates' other dimensions, such as `country`. One word for `kin` leaves no dimension
          `kin_type`.
        - `focal_survival`: Focal's chance of living through the step.
        - `focal_population`: the number of people of her age and sex if the rates have a `population`, and
          otherwise their share of the model's population.

        Keep the other variables too, since the analyses use them.

    See Also
    --------
    Dataset.kin.living : Count the living kin in a network.
    Dataset.kin.deaths : Count the dead kin in a network.
    Dataset.kin.real_families : Add fathers and family sizes to the rates first.
    Dataset.kin.kinless : Compute the chance of having no such kin.

    Examples
    --------
    A woman of 40 has this many living daughters under Canada's rates of 1971, and of 1981.

    >>> network = kinxr.datasets.canada().kin.project(stable=True, focal_age=40, kin="daughters")
    >>> network.kin.living().round(2).values
    array([0.99, 0.8 ])
    """
    check_choice("deaths", deaths, ("annual", "cumulative", "ever", None))
    source, selection = select(source, focal_sex, focal_stage, focal_age, year, cohort, deaths == "annual")
    model = source.model
    named = parse_kin(kin)
    types = tuple(dict.fromkeys(kin_type._replace(sex=None) for kin_type in named))
    for kin_type in named:
        require_in_model(kin_type, selection)
    sexes = _named_sexes(named, types, model)
    groups = _age_groups(kin_age_groups, model)
    memory = _memory(death_half_life, deaths, model.step)

    coords = {**selection.coords, **kin_type_coords(types), **_kin_coords(model, groups, deaths)}
    jobs = _jobs(_Projection(selection, types, sexes, groups, deaths, memory), coords)
    # Lazy jobs stay apart, so that loading Focal's survival does not project her kin again.
    if not (lazy := is_lazy(source, jobs[0])):
        jobs = [replace(jobs[0], outputs={name: out for job in jobs for name, out in job.outputs.items()})]
    variables = {name: variable for job in jobs for name, variable in run_job(source, job, lazy).items()}
    _describe_variables(variables, has_population="population" in source.rates)
    variables["focal_seal"] = focal_checksum(variables["focal_survival"], variables["focal_population"])
    attrs = _network_attrs(selection, deaths, death_half_life)
    variables |= model_marker(model.attrs | attrs, variables["kin_count"])
    network = selection.finish(result_dataset(variables, source, coords, attrs))
    if len(set(sexes)) > 1:
        attrs = {"long_name": "the one sex of this type that is counted, if it was named so"}
        network = network.assign_coords(named_sex=("kin_type", sexes, attrs))
    elif sexes[0]:
        network = network.sel(kin_sex=sexes[:1])
    return network.squeeze("kin_type") if is_one_word(kin) else network


def _jobs(projection: "_Projection", coords: dict[str, Any]) -> list[Job]:
    """One job for the kin, one for Focal herself, and perhaps one for her kin within an early open class."""
    selection, model, fill = projection.selection, projection.selection.model, projection.fill
    focal, time_dims, time_axis = selection.focal_dims, selection.time_dims, selection.time_axis
    sizes = {dim: len(coord[1]) for dim, coord in coords.items()} | selection.sizes
    n_ages = len(model.ages)
    work = model.cells_needed * n_ages * len(projection.types) * (model.n_stages if model.inherits else 1)

    def output(*axes: str) -> Output:
        return Output((*time_dims, *(axis for axis in axes if axis in sizes)), (*axes, time_axis))

    kin = (*focal, "kin_sex", "kin_stage", "kin_type")
    counts = {"kin_count": output(*kin, "focal_age", "kin_age", "state")}
    if model.tail and len(projection.groups) == n_ages:  # no ages of kin are merged
        counts |= dict.fromkeys(OPEN_CLASS_SUMS, output(*kin, "focal_age"))
    of_focal = dict.fromkeys(("focal_survival", "focal_population"), output(*focal, "focal_age"))
    jobs = [Job(fill, counts, sizes, (*time_dims, "focal_age"), work), Job(fill, of_focal, sizes)]
    if model.tail and selection.time_dim != "year" and n_ages - 1 in selection.focal_ages:
        jobs.append(Job(fill, dict.fromkeys(OPEN_CLASS_KIN, output(*kin, "kin_age")), sizes, time_dims, work))
    return jobs


def _network_attrs(selection: Selection, deaths: str | None, half_life: float | None) -> dict[str, Any]:
    model = selection.model
    attrs = {
        "deaths": deaths or "none",
        "death_half_life": half_life and float(half_life),
        "time_axis": selection.time_dim,  # the label can be selected away, but a cohort stays a cohort
        "stages": model.stages is not None and model.n_stages,
        "causes": model.causes is not None and model.n_causes,
        "stage_names": labels_attr(model.stages),
        "cause_names": labels_attr(model.causes),
    }
    return {name: value for name, value in attrs.items() if value}


def _named_sexes(named: Sequence[KinType], types: Sequence[KinType], model: Model) -> list[str]:
    """For each type, its sex if only words such as "sisters" name it and the model has two; or else ""."""
    for sex in {kin_type.sex for kin_type in named} - {None}:
        sex_position("kin", sex, model)
    by_type = [
        {word.sex or "" for word in named if word._replace(sex=None) == kin_type} for kin_type in types
    ]
    return [sexes.pop() if len(sexes) == 1 and len(model.sexes) == 2 else "" for sexes in by_type]


def _age_groups(bounds: Iterable[float] | None, model: Model) -> np.ndarray:
    groups = positions("kin_age_groups", bounds, model.ages)
    if groups[0] != 0 or (np.diff(groups) <= 0).any():
        raise ValueError(f"kin_age_groups={bounds!r} must start at 0 and rise, as [0, 18, 65] does.")
    return groups


def _memory(half_life: float | None, deaths: str | None, step: float) -> float:
    """The share of its weight that a past death keeps in each step."""
    if half_life is None:
        return 1.0
    if deaths != "cumulative":
        raise ValueError(f"death_half_life needs deaths='cumulative', not deaths={deaths!r}.")
    if not half_life > 0:
        raise ValueError(f"death_half_life={half_life!r} must be a positive number of years.")
    return 0.5 ** (step / half_life)


def _kin_coords(model: Model, groups: np.ndarray, deaths: str | None) -> dict[str, Any]:
    dead = ["dead"] if model.causes is None else [f"dead:{cause}" for cause in model.causes]
    starts = model.ages[groups]
    coords: dict[str, Any] = {
        "kin_age": ("kin_age", starts, {"long_name": "age of kin", "units": "year"}),
        "kin_age_end": (
            "kin_age",
            np.append(starts[1:], math.inf),
            {"long_name": "age at which the group of kin ends", "units": "year"},
        ),
        "state": ("state", ["living", *(dead if deaths else [])], {"long_name": "living or dead"}),
    }
    if len(model.sexes) == 2:
        coords["kin_sex"] = ("kin_sex", list(model.sexes), {"long_name": "sex of kin"})
    if model.stages is not None:
        coords["kin_stage"] = ("kin_stage", model.stages, {"long_name": "stage of kin"})
    return coords


@dataclass(frozen=True)
class _Projection:
    """What the jobs of one call to `project` need, and the function that fills their arrays."""

    selection: Selection
    types: Sequence[KinType]
    named_sexes: Sequence[str]
    groups: np.ndarray
    deaths: str | None
    memory: float

    def fill(self, batch: Batch, part: Part, out: Arrays) -> None:
        selection, model = self.selection, self.selection.model
        schedule, out = build_schedule(batch, model), selection.with_one_focal_axis(out)
        ages, times, past_the_end = self.selection.times(part)
        lacks_rates = past_the_end | (model.closing & (times == model.n_times - 1))
        if "kin_count" in out:
            self._count(schedule, ages, times, out)
            if past_the_end.any():
                np.copyto(out["kin_count"], np.nan, where=past_the_end[:, None, None])
            if self.deaths == "annual" and model.closing:
                np.copyto(out["kin_count"][..., 1:, :], np.nan, where=lacks_rates[:, None, None])
            for name in out.keys() & OPEN_CLASS_SUMS:
                np.copyto(out[name], np.nan, where=past_the_end)
        if "later_kin" in out:
            self._count_later(schedule, part, out)
        if "focal_survival" in out:
            survival = survival_without_tail(selection.survival(schedule), model.tail)
            lacks_people = past_the_end if schedule.given_population is None else lacks_rates
            out["focal_survival"][...] = selection.of_focal(survival, part)
            out["focal_population"][...] = selection.of_focal(selection.people(schedule), part)
            out["focal_survival"][:, :, lacks_rates] = out["focal_population"][:, :, lacks_people] = np.nan
        if selection.focal_stages is not None:
            self._leave_out_empty_stages(schedule, part, out)

    def _leave_out_empty_stages(self, schedule: Schedule, part: Part, out: Arrays) -> None:
        """Where nobody of Focal's age is in her stage, her kin and her survival are missing."""
        is_empty = self.selection.of_focal(schedule.focal_stages.shares, part) == 0
        if not is_empty.any():
            return
        for name in out.keys() & {"kin_count", *OPEN_CLASS_SUMS, "focal_survival"}:
            age_axis = 2 if name == "focal_survival" else 5
            np.moveaxis(out[name], (age_axis, -1), (2, 3))[is_empty] = np.nan

    def _project(self, schedule: Schedule, out: np.ndarray, *request: Any) -> np.ndarray:
        """Fill `out` with the engine's counts. `request` has the fields of a `Request` from the ages on."""
        from kinxr._engine.mean.network import Request, project_network  # Numba takes a while to import

        branches = [kin_type.branches for kin_type in self.types]
        sexes, stages = self.selection.focal_sexes, self.selection.focal_stages
        project_network(schedule, replace(Request(branches, sexes, *request), focal_stages=stages), out)
        for position, sex in enumerate(self.named_sexes):
            if sex:
                out[:, :, 1 - SEXES.index(sex), :, position] = 0
        return out

    def _count(self, schedule: Schedule, ages: np.ndarray, times: np.ndarray, out: Arrays) -> None:
        """Fill `kin_count`, and the sums of the years by which living kin are past the last age."""
        self._project(schedule, out["kin_count"], ages, times, self.groups, self.deaths, self.memory)
        if "open_years" in out:
            model = self.selection.model
            starts = np.append(0, len(model.ages) + np.arange(model.tail))
            *kin, n_times = out["open_years"].shape
            by_age = self._project(schedule, np.zeros((*kin, len(starts), 1, n_times)), ages, times, starts)
            years = np.arange(len(starts)) * model.step
            for power, name in enumerate(OPEN_CLASS_SUMS, start=1):
                out[name][...] = np.einsum("...at,a->...t", by_age[..., 0, :], years**power)

    def _count_later(self, schedule: Schedule, part: Part, out: Arrays) -> None:
        """Fill the living kin of a Focal who enters the open age class, and of one who is further into it."""
        model = self.selection.model
        within = replace(self.selection, focal_ages=len(model.ages) + np.arange(-1, model.tail))
        ages, times, _ = within.times({dim: cut for dim, cut in part.items() if dim != "focal_age"})
        *kin, n_groups, n_times = out["later_kin"].shape
        counts = np.zeros((*kin, len(ages), n_groups, 1, n_times))
        counts = self._project(schedule, counts, ages, times, self.groups)[..., 0, :]
        survival = within.focals(within.survival(schedule))[..., ages[1] :].take(times[0], 1)
        out["entry_kin"][...] = counts[..., 0, :, :]
        out["later_kin"][...] = np.einsum(
            "pfsgkxat,ptfx->pfsgkat", counts[..., 1:, :, :], shares_of_tail(survival)
        )


def _describe_variables(variables: dict[str, xr.Variable], has_population: bool) -> None:
    for name, variable in variables.items():
        variable.attrs = dict(zip(("long_name", "units"), _ATTRS[name], strict=True))
    if "open_years" in variables:  # so that an analysis can tell if that variable has been dropped
        variables["kin_count"].attrs["open_class"] = "tail"
    variables["focal_population"].attrs["basis"] = "population" if has_population else "model"
    if has_population:
        variables["focal_population"].attrs["long_name"] = "population of Focal's age and sex"
