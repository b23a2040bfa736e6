"""Run a job over every population: at once and in batches, or lazily and in chunks."""

import math
from collections.abc import Hashable
from functools import partial

import xarray as xr

from kinxr._facts.variables import JOB_INPUTS
from kinxr._jobs.batches import BlockRunner
from kinxr._jobs.chunks import result_chunks
from kinxr._jobs.graph import lazy_outputs
from kinxr._jobs.job import Arrays, Job, Output, Part
from kinxr._jobs.workers import Guarded
from kinxr._rates.source import Source

__all__ = ["LAZY_ABOVE_BYTES", "Arrays", "Job", "Output", "Part", "is_lazy", "run_job"]

LAZY_ABOVE_BYTES = 2**30
CHUNK_BYTES = 2**25


def is_lazy(source: Source, job: Job) -> bool:
    n_populations = math.prod(source.rates.sizes[dim] for dim in source.dims)
    chunked = any(variable.chunks is not None for variable in source.rates.data_vars.values())
    return chunked or n_populations * job.bytes_each > LAZY_ABOVE_BYTES


def run_job(source: Source, job: Job, lazy: bool | None = None) -> dict[str, xr.Variable]:
    """Each output of the job, with the populations' dimensions first. `is_lazy` decides by default."""
    rates = source.rates
    runner = BlockRunner.of(source, job)
    inputs = [_ordered(rates.variables[name], name, source.dims) for name in runner.dims]
    if lazy is None:
        lazy = is_lazy(source, job)
    if lazy:
        results = lazy_outputs(runner, inputs, source, result_chunks(source, job, CHUNK_BYTES))
    else:
        sizes = {dim: rates.sizes[dim] for dim in source.dims} | {dim: job.sizes[dim] for dim in job.splits}
        everything = {dim: slice(0, size) for dim, size in sizes.items()}
        values = [variable.values for variable in inputs]
        results = Guarded(partial(runner, on_threads=True), source.call)(everything, values)
    return {name: xr.Variable(source.dims + job.outputs[name].dims, data) for name, data in results.items()}


def _ordered(variable: xr.Variable, name: str, population_dims: tuple[Hashable, ...]) -> xr.Variable:
    order = dict.fromkeys((*population_dims, *JOB_INPUTS[name].dims))
    return variable.transpose(*(dim for dim in order if dim in variable.dims))
