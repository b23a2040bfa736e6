"""Work on two cores, files, and the scheduler."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from measuring import ROOT, TOTALS, best, peak_megabytes, real, released_code, script, seconds
from study import COUNTRIES, Apart, synthetic_trajectories, total_kin_quantiles, write_study

from kinxr._files.streaming import stream
from kinxr._jobs import blocks

MIDPOINT = {"step": 5, "scheme": "midpoint"}
WORKERS = 100


def world(folder):
    network = real("wpp2024").kin.project(kin_age_groups=[0])
    network.isel(country=0).compute()
    ours = min(seconds(lambda: network.kin.to_netcdf(folder / "world.nc", progress=False)) for _ in range(2))
    yield (
        f"236 countries, single years, totals, {network.nbytes / 1e9:.1f} GB to NetCDF: {ours:.1f} s, "
        f"peak {peak_megabytes():.0f} MB, file {(folder / 'world.nc').stat().st_size / 1e9:.2f} GB"
    )
    by_kinxr = seconds(lambda: network.kin.to_zarr(folder / "world.zarr", progress=False), time.process_time)
    by_xarray = seconds(lambda: network.to_zarr(folder / "plain.zarr", zarr_format=2), time.process_time)
    yield f"to Zarr: {by_kinxr:.1f} s of CPU; by Dataset.to_zarr, {by_xarray:.1f} s"
    yield f"computing alone: {seconds(network.kin_count.sum(skipna=False).compute):.1f} s"
    finished = network.compute()
    quickest = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (1, 10, 2, 14, 101, 1, 2)}
    theirs = seconds(lambda: finished.to_netcdf(folder / "world.nc", encoding={"kin_count": quickest}))
    yield (
        f"xarray's zlib at level 1, on the finished array: {theirs:.1f} s, "
        f"file {(folder / 'world.nc').stat().st_size / 1e9:.2f} GB; "
        f"ratio {theirs / ours:.1f} (target: at least 4)"
    )


def _shares_nothing(turns):
    total = 0.0
    for turn in range(turns):
        total += math.sin(turn)
    return total


def _on_threads(threads, loop):
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(loop, [2_000_000] * 32))


def threads(folder):
    import numba

    loop = numba.njit(_shares_nothing, nogil=True)
    india = real("india").expand_dims(copy=256).chunk(copy=8).kin.project(**TOTALS)
    study = synthetic_trajectories(real("wpp2024").isel(country=slice(8)), 1000).kin.project(
        **TOTALS, **MIDPOINT
    )
    for name, network in (("256 Indias", india), ("8 countries of the study", study)):
        total = network.kin.living().sum(skipna=False)
        one, two, loop_one, loop_two = best(
            lambda: total.compute(num_workers=1),  # noqa: B023
            lambda: total.compute(num_workers=2),  # noqa: B023
            lambda: _on_threads(1, loop),
            lambda: _on_threads(2, loop),
            repeats=3,
        )
        ours, loops = one / two, loop_one / loop_two
        yield (
            f"{name}: {one:.2f} s on one thread, and two are {ours:.2f} times as fast; a loop that shares "
            f"nothing, {loops:.2f} times; ratio {ours / loops:.2f} (target: at least 0.9)"
        )
        if loops < 1.3:
            yield "that ratio says little: the machine had no second core free"


def study(folder):
    if (released := released_code(folder, "0.1.0")) is None:
        yield "not run: git has no history here to take the released code from"
        return
    part = 30
    with Apart(folder, ROOT, **MIDPOINT) as new, Apart(folder, released, step=5) as old:
        turns = [[side.run(countries=part)[0] for side in (new, old)] for _ in range(3)]
    ours, theirs = (min(times) * COUNTRIES / part for times in zip(*turns, strict=True))
    yield (
        f"236 countries x 1,000 trajectories at step=5, scaled from {part} countries: midpoint {ours:.0f} s; "
        f"the released code with the papers' scheme {theirs:.0f} s; "
        f"ratio {ours / theirs:.2f} (target: at most 0.6)"
    )


def memory(folder):
    part, peaks = 12, []
    for count in (1_000, 10_000):
        with Apart(folder, ROOT, **MIDPOINT) as alone:
            taken, peak = alone.run(countries=part, count=count)
        peaks.append(peak)
        yield f"{count:,} trajectories, {part} countries of the 236: {taken:.1f} s, peak {peak:.0f} MB"
    yield f"ratio {peaks[1] / peaks[0]:.2f} (target: at most 1.15)"


def _on_idle_workers(folder, seconds_each, **options):
    """The study's own graph and chunks, with one cell for each population, on workers that only sleep."""
    from distributed import Client, LocalCluster

    rates = real("wpp2024")
    shaped = synthetic_trajectories(rates, 1000).kin.project(**TOTALS, **options)
    chunks = {dim: shaped.kin_count.chunksizes[dim] for dim in ("country", "trajectory")}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    with (
        LocalCluster(n_workers=0, **local) as cluster,
        Client(cluster) as client,
        script("idle_workers.py", cluster.scheduler_address, WORKERS, seconds_each),
        mock.patch.object(blocks, "result_chunks", return_value=chunks),
    ):
        client.wait_for_workers(WORKERS, timeout=60)
        before, started = client.run_on_scheduler(time.thread_time), time.process_time()
        one_cell = {"year": [2025], "focal_age": [65], "kin": ["child"]}
        two_periods = synthetic_trajectories(rates.sel(year=[2020, 2025]), 1000)
        study = total_kin_quantiles(two_periods, **options, **one_cell)
        study.kin.to_netcdf(folder / "study.nc", progress=False)
        return {
            "scheduler": client.run_on_scheduler(time.thread_time) - before,
            "process": time.process_time() - started,
            "tasks": cluster.scheduler.n_tasks,
        }


def _on_100_workers(folder, part, **options):
    write_study(folder / "study.nc", 1, 10, **options)
    rates = real("wpp2024").isel(country=slice(part))
    study = total_kin_quantiles(synthetic_trajectories(rates, 1000), **options)
    cores = seconds(lambda: study.compute(scheduler="synchronous"), time.process_time) * COUNTRIES / part
    yield f"{cores:,.0f} s on one core, scaled from {part} countries; {cores / WORKERS:.1f} s on {WORKERS}"
    cost = _on_idle_workers(folder, cores / COUNTRIES / 1000, **options)
    yield (
        f"{cost['tasks']:,} tasks on {WORKERS} workers take the scheduler {cost['scheduler']:.1f} s of CPU, "
        f"{cost['scheduler'] / cost['tasks'] * 1e3:.2f} ms each; with the client, {cost['process']:.1f} s"
    )
    yield f"so cores are the limit up to {cores / cost['process']:.0f} workers"


def scheduler(folder):
    yield "the study at single years, the papers' scheme (target: cores are the limit up to 100 workers)"
    yield from _on_100_workers(folder, 2)


def scheduler_midpoint(folder):
    yield "the study at step=5, midpoint"
    yield from _on_100_workers(folder, 20, **MIDPOINT)


def fusing(folder):
    """What _jobs/fusing.py gains over dask's own fusion. It is worth its lines only above a fifth."""
    from dask.array import optimize

    seconds_each = 65 / COUNTRIES / 1000  # as scheduler_midpoint finds
    ours = _on_idle_workers(folder, seconds_each, **MIDPOINT)
    with mock.patch.object(stream, "fused", lambda graph, keys, _: optimize(graph, keys)):
        dasks = _on_idle_workers(folder, seconds_each, **MIDPOINT)
    for name, cost in (("kinxr's", ours), ("dask's alone", dasks)):
        yield f"{name}: {cost['tasks']:,} tasks; scheduler and client {cost['process']:.1f} s of CPU"


CASES = [world, threads, study, memory, scheduler, scheduler_midpoint, fusing]
ON_ALL_CORES = CASES
