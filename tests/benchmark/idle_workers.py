"""Many dask workers in one process, which sleep where they would project: SCHEDULER COUNT SECONDS_EACH."""

import asyncio
import math
import sys
import time

import dask
import numpy as np
from distributed import Worker

from kinxr._jobs.batches import BlockRunner

scheduler, count, seconds_each = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])


def sleep(runner, span, inputs):
    shape = [span[dim].stop - span[dim].start for dim in runner.population_dims]
    time.sleep(math.prod(shape) * seconds_each)
    job = runner.job
    return {name: np.zeros([*shape, *map(job.sizes.get, out.dims)]) for name, out in job.outputs.items()}


async def serve():
    options = {"nthreads": 1, "memory_limit": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    workers = [await Worker(scheduler, silence_logs="CRITICAL", **options) for _ in range(count)]
    await asyncio.to_thread(sys.stdin.read)
    await asyncio.gather(*(worker.close() for worker in workers))


BlockRunner.__call__ = sleep
# So many workers would keep one process busy just watching themselves. Their heartbeats stay as they are.
dask.config.set(
    {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "10s",
        "distributed.admin.tick.limit": "1h",
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.admin.system-monitor.gil.enabled": False,
    }
)
asyncio.run(serve())
