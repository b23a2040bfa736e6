"""The demography of kinship on xarray. Importing kinxr adds `.kin` to Datasets and DataArrays.

>>> rates = kinxr.datasets.world().sel(country="JPN")
>>> network = rates.kin.project(year=2025, focal_age=65)
>>> round(network.kin.living().sum().item())
21
"""

from kinxr import _accessor, datasets  # noqa: F401
from kinxr._changes.combine import make_rates
from kinxr._facts.kin_types import Kin
from kinxr._facts.version import __version__
from kinxr._files.opening import open_network
from kinxr._messages.errors import RatesError
from kinxr._messages.warning import KinxrWarning
from kinxr._model.differences.decompose import decompose
from kinxr._model.differences.sensitivity import sensitivity
from kinxr._readers.read import read_rates

__all__ = [
    "Kin",
    "KinxrWarning",
    "RatesError",
    "__version__",
    "datasets",
    "decompose",
    "make_rates",
    "open_network",
    "read_rates",
    "sensitivity",
]
