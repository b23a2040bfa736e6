"""`by=`: the cells into which `decompose` and `sensitivity` cut the rates."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.combine import can_be_refined, on_single_ages
from kinxr._changes.paths import CERTAIN_DEATH
from kinxr._facts.labels import tidy_numbers
from kinxr._facts.variables import HALF_SHARES, OF_MORTALITY, UNION_SHARES, VARIABLES
from kinxr._messages.errors import OptionError, check_choice, listing
from kinxr._rates.spans import age_classes, on_single_years, periods

By = str | Iterable[str] | Mapping[str, Iterable[float] | None] | None
Bounds = dict[str, np.ndarray | None]  # None keeps the rates' own labels

NO_CAUSE = "no cause"
OF_UNIONS = (*UNION_SHARES, *HALF_SHARES, "partner_age_gap")
_DIMS = ("age", "year", "sex", "cause")


def component(name: object) -> str:
    """The component that a variable of the rates belongs to: "mortality", "fertility" or "unions"."""
    if name in (*OF_MORTALITY, CERTAIN_DEATH):
        return "mortality"
    return "unions" if name in OF_UNIONS else "fertility"


def bounds_of(by: By) -> Bounds:
    """The option `by`, checked, as the lower bounds of the groups along each dimension."""
    names = () if by is None else by if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    given = by if isinstance(by, Mapping) else dict.fromkeys(names)
    bounds: Bounds = dict.fromkeys(given)
    for dim, starts in given.items():
        check_choice("by", dim, _DIMS)
        if starts is None:
            continue
        bounds[dim] = values = np.asarray(starts)
        are_numbers = values.dtype.kind in "fiu" and values.ndim == 1 and values.size
        if dim not in ("age", "year") or not are_numbers or not (np.diff(values, prepend=-np.inf) > 0).all():
            raise OptionError(
                f"by has {starts!r} for {dim}. Ages and years take rising lower bounds, and sex and cause "
                "take None, as in {'age': [0, 15, 65], 'sex': None}.",
                "by",
            )
    return bounds


def cut_at(bounds: Bounds, rates: xr.Dataset) -> xr.Dataset:
    """On single ages, or years, if a bound falls within one of the rates' own groups."""
    for dim, refined in (("age", on_single_ages), ("year", on_single_years)):
        if (
            dim in rates.dims
            and _bounds_within_groups(bounds.get(dim), rates, dim).size
            and can_be_refined(rates)
        ):
            rates = refined(rates)
        if dim in rates.dims and (cutting := _bounds_within_groups(bounds.get(dim), rates, dim)).size:
            raise OptionError(
                f"by has {dim} {listing(cutting)}, within a group of the rates that cannot be cut. Choose "
                f"bounds among {listing(rates[dim].values)}.",
                "by",
            )
    return rates


def _spans(rates: xr.Dataset, dim: str) -> np.ndarray:
    return age_classes(rates.age.values) if dim == "age" else periods(rates.year)


def _bounds_within_groups(starts: np.ndarray | None, rates: xr.Dataset, dim: str) -> np.ndarray:
    """The bounds that fall within one of the rates' own age groups or periods."""
    if starts is None:
        return np.array([])
    spans = _spans(rates, dim)
    closed = spans[np.isfinite(spans[:, 1])]
    return starts[((starts > closed[:, :1] + 1e-6) & (starts < closed[:, 1:] - 1e-6)).any(axis=0)]


class RateCells:
    """The cells of the rates: one for each component and each combination of the groups of `by`.

    Each value of the rates lies in one cell. Cells are numbered in the order of `labels`.
    """

    def __init__(self, bounds: Bounds, rates: xr.Dataset) -> None:
        self.components = ["mortality", "fertility", *["unions"] * any(name in rates for name in OF_UNIONS)]
        self._dims = {name: variable.dims for name, variable in rates.items()}
        self._has_sexes = "sex" in rates.dims
        self._groups: dict[str, np.ndarray] = {}  # the group of each of the rates' labels
        coords: dict[str, Any] = {"component": self.components}
        for dim, starts in bounds.items():
            if dim != "sex" and dim not in rates.dims:
                raise OptionError(
                    f"by has {dim!r}, but the rates have no such dimension. Leave it out.", "by"
                )
            labels = np.atleast_1d(rates.get(dim, "female"))
            self._groups[dim] = np.arange(len(labels))
            if dim in ("sex", "cause"):
                coords[dim] = [*map(str, labels), *[NO_CAUSE] * (dim == "cause")]
                continue
            within = labels if starts is None else np.searchsorted(starts, labels + 1e-6)
            _, firsts, self._groups[dim] = np.unique(within, return_index=True, return_inverse=True)
            ends = _spans(rates, dim)[np.append(firsts[1:], len(labels)) - 1, 1]
            coords[dim] = (dim, tidy_numbers(labels[firsts]), {"long_name": f"{dim} of the rates"})
            coords[f"{dim}_end"] = (dim, ends, {"long_name": f"end of the group of {dim}s"})
        self.labels = xr.Dataset(coords=coords)
        self.sizes = {dim: self.labels.sizes[dim] for dim in ("component", *bounds)}

    def numbers(self, name: str) -> xr.Variable:
        """The cell of each value of a variable."""
        number = xr.Variable((), self.components.index(component(name)))
        possible = VARIABLES["survival" if name == CERTAIN_DEATH else name].dims
        # A rate that leaves out ages or years holds in each of them. Births without sexes are the women's.
        holds_in_each = {"age", "year", *["sex"] * (self._has_sexes and component(name) == "mortality")}
        for dim, groups in self._groups.items():
            if dim in self._dims[name] or dim in holds_in_each.intersection(possible):
                number = number * self.sizes[dim] + xr.Variable(dim, groups)
            else:  # it goes in the first group, or else in the last: "no cause", or the open age class
                is_last = dim == "cause" or (dim, name) == ("age", "constant_open_class")
                number = number * self.sizes[dim] + is_last * (self.sizes[dim] - 1)
        return number
