"""What all commands share: how one is added, the size of an array in words, and a guard on outputs."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

import xarray as xr

Run = Callable[[argparse.Namespace], None]
NewCommand = Callable[..., argparse.ArgumentParser]  # `command` in parser.py


def extent(array: xr.DataArray) -> str:
    return " × ".join(f"{size} {dim}" for dim, size in array.sizes.items()) or "one value"


def refuse_overwriting(target: Path, inputs: Iterable[str]) -> None:
    for name in inputs:
        if target.exists() and Path(name).expanduser().exists() and target.samefile(Path(name).expanduser()):
            raise ValueError(f"The output would replace the input {name}. Give -o another name.")
