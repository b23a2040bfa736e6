"""Sum a reward over Focal's life, by the network's scheme."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr

from kinxr._analysis.counts import by_focal_age, living_counts, require_one_life
from kinxr._analysis.rewards import central_moments, raw_moments, remaining_moments
from kinxr._analysis.validation import KIN_DIMS, Needs, at_exact_ages, checked_network
from kinxr._facts.variables import OPEN_CLASS_KIN
from kinxr._messages.errors import OptionError
from kinxr._messages.warning import warn
from kinxr._rates.inspection import with_check


@dataclass(frozen=True)
class Lifetime:
    """The part of Focal's life that is counted.

    A reward is what she gains in a year at each age, such as person-years with kin. It is a list: its mean
    alone, or its mean, variance and third central moment.
    """

    network: xr.Dataset
    retrospective: bool
    until: float | None
    trapezoid: bool  # kin are counted at exact ages, and not for whole age classes
    last_needed: float  # the last of Focal's ages whose kin count

    @property
    def ages(self) -> xr.DataArray:
        return self.network.focal_age.reset_coords(drop=True)

    @property
    def longest(self) -> xr.DataArray:
        """The most years that can be counted at each age."""
        end = math.inf if self.until is None else self.until
        return self.ages.clip(max=end) if self.retrospective else (end - self.ages).clip(min=0)

    def sum(self, reward_of: Callable[[xr.Dataset], Sequence[xr.DataArray]]) -> list[xr.DataArray]:
        """The moments of the reward, summed over the rest of her life or over her life so far."""
        step = self.network.attrs["step"]

        def in_a_step(network: xr.Dataset) -> list[xr.DataArray]:
            counted = network.focal_age.reset_coords(drop=True) < self.last_needed + step / 2
            return [
                moment.where(counted, 0) * step**power for power, moment in enumerate(reward_of(network), 1)
            ]

        reward = in_a_step(self.network)
        if self.retrospective:  # ages are independent, so their central moments add
            return [self._so_far(moment, power) for power, moment in enumerate(reward, start=1)]
        has_tail = "later_kin" in self.network or self.network.kin_count.attrs.get("open_class") == "tail"
        if self.until is not None or not has_tail:
            return self._remaining(reward, [moment.isel(focal_age=[-1]) for moment in reward])
        return self._remaining(reward, in_a_step(_later_in_open_class(self.network.isel(focal_age=[-1]))))

    def _is_past_the_end(self) -> xr.DataArray:
        return self.ages > (math.inf if self.until is None else self.until - 1e-6)

    def _so_far(self, moment: xr.DataArray, power: int) -> xr.DataArray:
        if not self.trapezoid:
            return _sum_before(moment)
        # By the trapezoid rule the ends count half: birth, and `until` or the age that she has reached.
        halved = moment / 2**power
        is_end = (self.ages == 0) | self._is_past_the_end()
        return _sum_before(halved.where(is_end, moment)) + halved.where(self.ages > 0, 0)

    def _survival(self) -> xr.DataArray:
        """Focal's survival, made missing at ages masked with 0 that lie before an age that was not."""
        if "focal_seal" not in self.network:
            return self.network.focal_survival
        unmasked = self.network.focal_seal != 0
        none_unmasked_later = unmasked.cumsum("focal_age") == unmasked.sum("focal_age")
        return self.network.focal_survival.where(unmasked | none_unmasked_later)

    def _remaining(self, reward: list[xr.DataArray], later: list[xr.DataArray]) -> list[xr.DataArray]:
        """The moments from each age on. `later` is the reward in the open class after its first step."""
        is_past, survival = self._is_past_the_end(), self._survival()
        reward = [moment.where(~is_past, moment / 2**power) for power, moment in enumerate(reward, start=1)]
        arrays = [survival.where(~is_past, 0), *(raw_moments(*reward) if len(reward) == 3 else reward)]
        ends = [survival.isel(focal_age=[-1]), *(raw_moments(*later) if len(later) == 3 else later)]
        if self.until is not None:  # her last age is then followed by nothing
            ends = [xr.zeros_like(end) for end in ends]
        arrays = [
            xr.concat(pair, "focal_age", coords="minimal", compat="override").drop_vars("focal_age")
            for pair in zip(arrays, ends, strict=True)
        ]
        moments = xr.apply_ufunc(
            remaining_moments,
            *(array.chunk(focal_age=-1) if array.chunks else array for array in arrays),
            kwargs={"trapezoid": self.trapezoid},
            input_core_dims=[["focal_age"]] * len(arrays),
            output_core_dims=[["focal_age", "moment"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"moment": len(reward)}},
        )
        moments = moments.isel(focal_age=slice(self.ages.size)).assign_coords(focal_age=self.ages.variable)
        moments = moments.where(~is_past, 0).transpose(*reward[0].dims, ...)
        raw = [moments.isel(moment=power) for power in range(len(reward))]
        return list(central_moments(*raw)) if len(raw) == 3 else raw


def _later_in_open_class(last: xr.Dataset) -> xr.Dataset:
    """The network at Focal's last age, with the kin that she has later on in that open class.

    Those are in `later_kin`. They apply only while `kin_count` still equals `entry_kin`, its original value.
    """
    living = living_counts(last)
    later, entry = (last.get(name, xr.DataArray(np.nan)) for name in OPEN_CLASS_KIN)
    differs = living.notnull() & ~(abs(living - entry) <= 1e-5 * living + 1e-12)
    is_stale = differs.any([dim for dim in differs.dims if dim in (*KIN_DIMS, "state")]).reset_coords(
        drop=True
    )
    counts = last.kin_count.where(with_check(is_stale, _warn_of_stale_kin) | last.kin_count.isnull(), later)
    return last.assign(kin_count=counts.transpose(*last.kin_count.dims))


def _warn_of_stale_kin(is_stale: xr.DataArray) -> None:
    if is_stale.any():
        warn(
            "Focal keeps the kin of her open age class's first age, which may halve her overlap with "
            "great-grandchildren. The network lacks later_kin, or its kin_count was edited: project it anew, "
            "and choose kin with kin_age= or weights=."
        )


def _sum_before(values: xr.DataArray) -> xr.DataArray:
    return values.shift(focal_age=1, fill_value=0).cumsum("focal_age", skipna=False)


def lifetime(network: xr.Dataset, retrospective: bool, until: float | None) -> Lifetime:
    """Check that the network covers the life to be counted, and put Focal's ages in order."""
    network = checked_network(network, Needs.ONE_FOCAL)
    require_one_life(network, "Overlap")
    step, last_age = network.attrs["step"], network.attrs["last_age"]
    trapezoid = at_exact_ages(network)
    last_needed = last_age
    if until is not None:
        if (
            not isinstance(until, Real)
            or not np.isclose(until, np.arange(step, last_age + step / 2, step)).any()
        ):
            raise ValueError(f"until={until!r} must be one of Focal's ages, from {step:g} to {last_age:g}.")
        last_needed = until if trapezoid else until - step
    if retrospective:
        network = by_focal_age(network, 0, None, "Overlap")
    else:
        network = by_focal_age(network, None, last_needed, "Overlap")
        _require_whole_lives(network, last_needed, trapezoid)
    return Lifetime(network, retrospective, until, trapezoid, last_needed)


def _require_whole_lives(network: xr.Dataset, last_needed: float, trapezoid: bool) -> None:
    if "focal_survival" not in network:
        raise ValueError("The network has lost focal_survival, which overlap needs. Keep all its variables.")
    if "cohort" not in network.coords or "last_year" not in network.attrs:
        return
    youngest, last_year = float(network.cohort.max()), network.attrs["last_year"]
    if youngest + last_needed > last_year + 1e-6:
        latest = last_year - youngest + (0 if trapezoid else network.attrs["step"])
        raise OptionError(
            f"The cohort of {youngest:g} lives past {last_year:g}, where the rates end. Pass "
            f"until={latest:g} or less, keep cohort up to {last_year - last_needed:g}, or extend the rates, "
            "as with rates.reindex(year=..., method='ffill').",
            "until",
        )
