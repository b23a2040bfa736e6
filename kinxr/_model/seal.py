"""Two variables that let an analysis see what has been done to a network.

xarray sums, averages and joins a network's variables, and keeps the first one's attributes, without a trace.
So a network carries numbers that leave 1 when divided by a prime. Selecting, masking and joining keep that
true, and almost any arithmetic does not. The numbers are small enough for a float32 to hold exactly.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

PRIME = 1021
_HASH_BITS = 14
SEAL_OF_NO_OPTIONS = 1 + PRIME
_OPTIONS = (
    "deaths",
    "death_half_life",
    "step",
    "scheme",
    "rates",
    "time_axis",
    "sexes",
    "last_age",
    "causes",
)


def seals(variables: Mapping[str, xr.Variable], options: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """The two variables for a network that has these variables, and these options as its attributes."""
    seal = focal_seal(variables["focal_survival"], variables["focal_population"])
    seal.attrs = {
        "long_name": "check number that shows arithmetic on the network",
        "units": "1",
        "along": ", ".join(map(str, seal.dims)),
    }
    attrs = {"long_name": "check number of the options of the projection", "units": "1"}
    n_states = variables["kin_count"].sizes["state"]
    of_options = xr.Variable("state", np.full(n_states, options_seal(options)), attrs)
    return {"focal_seal": seal, "options_seal": of_options.chunk() if seal.chunks else of_options}


def focal_seal(survival: Any, population: Any) -> Any:
    """It differs between populations, so that their mean is not a seal."""
    return xr.apply_ufunc(_hashed, survival, population, dask="parallelized", output_dtypes=[float])


def _hashed(survival: np.ndarray, population: np.ndarray) -> np.ndarray:
    one, other = (np.asarray(values, np.float32).view(np.uint32) for values in (survival, population))
    with np.errstate(over="ignore"):
        mixed = (one + other * np.uint32(40_503)) * np.uint32(2_654_435_761)  # Knuth's multiplicative hash
    return np.where(np.isnan(survival), np.nan, 1.0 + PRIME * (mixed >> np.uint32(32 - _HASH_BITS)))


def options_seal(attrs: Mapping[Any, Any]) -> float:
    text = " ".join(_as_text(attrs.get(name)) for name in _OPTIONS)
    return 1.0 + PRIME * (2 + (zlib.crc32(text.encode()) >> (32 - _HASH_BITS)))


def _as_text(option: Any) -> str:
    """The same for a number that a file has given another type."""
    return f"{option:g}" if isinstance(option, int | float | np.number) else str(option)


def is_seal(values: Any) -> Any:
    return values % PRIME == 1
