"""`plot.bereaved()`: who has lost kin, by kin type and age."""

from typing import Any

import xarray as xr

from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import check_choice
from kinxr._plot.canvas import Panels
from kinxr._plot.dimensions import kin_type_if_unshown
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.lines import draw_lines
from kinxr._words.headings import Words

# The share that each variable is drawn from. The result has persons only as totals over ages.
_SHARES = {
    "point_prevalence": "point_prevalence",
    "prevalence": "prevalence",
    "incidence": "incidence",
    "bereaved_stock": "point_prevalence",
    "ever_bereaved": "prevalence",
    "bereaved": "incidence",
}
# How far into an age class each share is drawn, in steps, and when in the step Focal has that age.
_AGES = {"point_prevalence": (0.5, "start"), "prevalence": (1, "end"), "incidence": (0, "start")}


@with_parameters(FIGURE_PARAMETERS)
def bereaved(
    result: xr.Dataset,
    *,
    variable: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw who has lost kin, by age, with a line for each kin type.

    Call it on the result of `bereavement`, after selecting one year. The axis says whether ages are those
    at the start of the year or at its end. If the rates had a population, women and men are taken together,
    unless `hue` or `col` is "focal_sex". Without one, each sex gets a panel.

    Parameters
    ----------
    variable : str, optional
        What to draw. The shares of people are "point_prevalence" (the default), "prevalence" and
        "incidence". The matching numbers of persons, per year of age, are "bereaved_stock",
        "ever_bereaved" and "bereaved", which need a population. If the result has no "point_prevalence",
        the default is "prevalence".

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if there are panels.

    See Also
    --------
    Dataset.kin.bereavement : The result, and what each variable means.
    Dataset.kin.plot.losses : The expected deaths of kin.

    Examples
    --------
    >>> niger = kinxr.datasets.world().sel(country="NER")
    >>> lost = niger.kin.bereavement(kin={"parents": "parent", "siblings": "sibling"}, year=2020, step=5)
    >>> axes = lost.kin.plot.bereaved()
    """
    check_choice("variable", variable, [None, *_SHARES])
    variable = variable or ("point_prevalence" if "point_prevalence" in result else "prevalence")
    share = _SHARES[variable]
    if share not in result:
        raise ValueError(f"There is no {share} here. Draw the result of rates.kin.bereavement(...).")
    in_persons, has_people = variable != share, "focal_population" in result
    if in_persons and not has_people:
        raise ValueError(f"{variable} counts persons. Add population to the rates, or draw {share}.")

    data = result[share]
    pooled = ["focal_sex"] if data.sizes.get("focal_sex") == 2 and "focal_sex" not in (hue, col) else []
    if has_people:
        persons = (data * result.focal_population).sum(pooled, skipna=False)
        data = persons / (result.attrs["step"] if in_persons else result.focal_population.sum(pooled))
    elif pooled and col is None:
        col = "focal_sex"

    words, step, (into_class, moment) = Words(result), result.attrs.get("step", 1), _AGES[share]
    if "focal_age" in data.dims:
        data = data.assign_coords(focal_age=data.focal_age + into_class * step)
    span = "year" if step == 1 or moment == "start" else f"{step:g} years"
    return draw_lines(
        data,
        words,
        "focal_age",
        hue or kin_type_if_unshown(data, col),
        Panels(col, col_wrap, ax),
        (
            f"{words.focal_age_axis} at the {moment} of the {span}",
            "Persons per year of age" if in_persons else "Share of people of this age",
        ),
        per_cent=not in_persons,
        subject=_subject(result, share),
        notes=_notes(result),
    )


def _subject(result: xr.Dataset, share: str) -> str:
    cause, since = result.attrs.get("cause"), result.attrs.get("since")
    step, at_least = result.attrs.get("step", 1), result.attrs.get("at_least", 1)
    to_cause = f" to {cause}" if cause else ""
    if share != "incidence":
        how_many = f"{at_least} or more " if at_least > 1 else ""
        start = "birth" if since is None else f"{since:g}"
        return f"Lost {how_many}kin{to_cause} since {start}"
    span = "the year" if step == 1 else f"{step:g} years"
    so_far = f", which makes {at_least} or more" if at_least > 1 else ""
    return f"Lost kin{to_cause} in {span}{so_far}"


def _notes(result: xr.Dataset) -> list[str]:
    notes = []
    if result.sizes.get("kin_type", 1) > 1:
        notes.append("One person may count in several kin types.")
    if "weighted" in result.attrs:
        notes.append("Each relative counts with the chance that was given as a weight.")
    if "clustering" in result.attrs:
        notes.append(f"Deaths cluster in families, with a variance of {result.attrs['clustering']:g}.")
    elif result.attrs.get("exact") == 0:
        notes.append("Kin are taken to be independent, which can overstate the bereaved.")
    return notes
