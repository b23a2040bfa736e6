"""What writing NetCDF and Zarr share: the plan of a file, and the run that fills it."""

import errno
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.version import __version__
from kinxr._files.atomic import interrupts_deferred
from kinxr._files.cf import cf_layout
from kinxr._files.checkpoints import Checkpoints
from kinxr._files.layout import FORMAT_VERSION, FileVariable, xarray_layout
from kinxr._files.locking import sole_writer
from kinxr._files.names import FormatRules, check_layout, checked_for_writing
from kinxr._files.space import NoRoom, free_bytes, least_bytes, refuse_if_too_large, sample_of
from kinxr._files.stored_chunks import StoredChunks, choose_chunks
from kinxr._files.streaming.input_stamps import input_stamps
from kinxr._files.streaming.stream import Block, Finish, Pieces, blocks_of, stream
from kinxr._jobs.workers import SOURCE_HASH
from kinxr._messages.errors import check_choice
from kinxr._messages.path_errors import UnusablePath
from kinxr._messages.progress import Progress
from kinxr._messages.warning import warn
from kinxr._rates.standard import with_plain_text

WRITING_OPTIONS = """
dtype : {"float64", "float32"}, default "float64"
    The precision of the stored values. "float32" halves the size, and keeps seven digits.
resume : bool, default False
    Whether to keep each finished chunk in a folder beside the output, such as `kin.nc.parts`, until the
    output is whole. After an interruption, the same call goes on from those chunks, so pass it from the first
    run on. Chunks that come from other rates or options are refused.
progress : bool, optional
    Whether to show a progress bar. By default it is shown on a terminal and in a notebook.
"""


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return result if isinstance(result, xr.Dataset) else result.to_dataset(name=result.name or "value")


@dataclass(frozen=True)
class Plan:
    """All that is known of a file before its values are computed. The mappings are by variable."""

    skeleton: xr.Dataset  # coordinates, attributes and other small things
    sizes: Mapping[Any, int]  # of the dimensions
    arrays: Mapping[str, Any]  # that are written block by block
    chunkings: Mapping[str, StoredChunks]
    file_variables: Mapping[str, Sequence[FileVariable]]

    def blocks(self) -> list[Block]:
        return blocks_of({name: chunking.blocks for name, chunking in self.chunkings.items()})

    def fingerprint(self) -> str:
        """Identify the run. Dask names an array by a hash of its inputs and of all that is done to them."""
        from dask.base import tokenize

        contents = [getattr(array, "name", array) for array in self.arrays.values()]
        description = repr((self.chunkings, self.file_variables, self.skeleton.to_dict()))
        return tokenize(SOURCE_HASH, contents, description, input_stamps(self.arrays.values()))


def plan_file(
    result: xr.Dataset | xr.DataArray, layout: str, dtype: Any, chunk_cells: int, rules: FormatRules
) -> Plan:
    check_choice("layout", layout, ("xarray", "cf"))
    dtype = getattr(dtype, "__name__", str(dtype))  # np.float32 stands for "float32"
    check_choice("dtype", dtype, ("float64", "float32"))
    data = checked_for_writing(with_plain_text(as_dataset(result)).drop_encoding(), rules)
    laid_out = cf_layout(data) if layout == "cf" else xarray_layout(_with_bins_as_text(data))
    check_layout(laid_out, rules)
    skeleton, sources, all_file_variables = laid_out
    versions = f"kinxr {__version__}, xarray {xr.__version__}, numpy {np.__version__}"
    skeleton = skeleton.compute().assign_attrs(
        kinxr_format=FORMAT_VERSION, kinxr_layout=layout, kinxr_written_by=versions
    )
    sizes, arrays, chunkings, file_variables = dict(skeleton.sizes), {}, {}, {}
    for name, variable in sources.items():
        sizes |= variable.sizes
        file_variables[name] = [stored for stored in all_file_variables if stored.source == name]
        dims = file_variables[name][0].dims if file_variables[name] else variable.dims
        arrays[name], chunkings[name] = choose_chunks(variable, dims, chunk_cells, dtype)
    return Plan(skeleton, sizes, arrays, chunkings, file_variables)


def _with_bins_as_text(data: xr.Dataset) -> xr.Dataset:
    """No file has a type for the intervals of `groupby_bins`."""
    for name, coord in data.coords.items():
        if coord.size and isinstance(coord.values.flat[0], pd.Interval):
            data = data.assign_coords({name: (coord.dims, coord.values.astype(str), coord.attrs)})
    return data


@contextmanager
def claim_name(target: Path, plan: Plan, file_format: str, resume: bool) -> Iterator[Checkpoints | None]:
    """Lock the name for this run. With `resume`, yield its checkpoints, and remove them if it succeeds."""
    with sole_writer(target) as is_locked:
        if resume and not is_locked:
            warn(
                f"The disk of {target} has no locks. See to it that no other run writes that name meanwhile."
            )
        checkpoints = None
        if resume:
            checkpoints = Checkpoints(target, plan.arrays, f"{file_format} {plan.fingerprint()}")
        yield checkpoints
        if checkpoints:
            checkpoints.discard()


@dataclass(frozen=True)
class Run:
    """Computes blocks for a file, and stops early if they will not fit."""

    plan: Plan
    target: Path
    finish: Mapping[str, Finish]
    store: Callable[[Block, Pieces], int]  # gives the bytes that the block took on disk
    bar: Progress
    copies: int = 1  # of each block on the disk; 2 if a checkpoint holds it too

    def compute(self, blocks: Sequence[Block], reserved: int = 0) -> None:
        """Compute and store the blocks. The disk must also have room for `reserved` bytes that come later."""
        raw = sum(np.dtype(self.plan.chunkings[block.name].dtype).itemsize * block.size for block in blocks)
        if self.copies * raw + reserved > free_bytes(self.target):
            sampled = self._stream(sample_of(blocks))
            done = {(block.name, block.position) for block, _ in sampled}
            blocks = [block for block in blocks if (block.name, block.position) not in done]
            cells: Counter[str] = Counter()
            for block in blocks:
                cells[block.name] += block.size
            why = " with the parts that resume=True keeps" if self.copies > 1 else ""
            refuse_if_too_large(self.target, self.copies * least_bytes(sampled, cells) + reserved, why)
        self._stream(blocks)

    def _stream(self, blocks: Sequence[Block]) -> list[tuple[Block, int]]:
        stored = []

        def receive(block: Block, pieces: Pieces) -> None:
            stored.append((block, self.store(block, pieces)))
            self.bar.advance(block.size)

        stream(self.plan.arrays, blocks, self.finish, receive)
        return stored


def progress_bar(target: Path, blocks: Sequence[Block], shown: bool | None) -> Progress:
    return Progress(f"Writing {target.name}", sum(block.size for block in blocks), shown)


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Wrap a call that writes, so that Ctrl-C does not cut it short and a failure names the file."""
    try:
        with interrupts_deferred():
            yield
    except UnusablePath:
        raise
    except (RuntimeError, OSError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else error  # HDF5's own text runs to many lines
        # HDF5 gives no cause when it runs out of room.
        may_be_full = number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or number <= 0
        problem = f"Could not write {target} ({reason}). Any older file there is untouched."
        raise (NoRoom(f"{problem} Is the disk full?") if may_be_full else OSError(problem)) from error
