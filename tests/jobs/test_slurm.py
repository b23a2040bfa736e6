"""The documented recipe on a real SLURM of one node, which this module starts on loopback and stops.

Opt in with KINXR_TEST_SLURM=1. It needs Debian's slurm-wlm and munge, and is run as root.
"""

import getpass
import ipaddress
import os
import re
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr

import kinxr

pytestmark = pytest.mark.skipif(not os.environ.get("KINXR_TEST_SLURM"), reason="set KINXR_TEST_SLURM=1")

PAGE = Path(__file__).parents[2] / "docs" / "large-runs.md"
SETTINGS = """
ClusterName=kinxr
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes={host} Default=YES State=UP
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def wait_until(condition, what):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.2)


def free_ports(count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def assert_on_loopback(process):
    listening = [each.laddr.ip for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
    assert all(ipaddress.ip_address(address).is_loopback for address in listening), process


@contextmanager
def daemon(*command):
    with psutil.Popen(command) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def slurm():
    host = socket.gethostname()
    if not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        pytest.fail(f"SLURM would listen where {host} resolves to, which is not on loopback.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short enough for a socket's name
        folder.chmod(0o755)  # as munge requires
        values = {"host": host.partition(".")[0], "user": getpass.getuser(), "ports": free_ports(2)}
        (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder, **values))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", os.environ["PATH"] + os.pathsep + "/usr/sbin")

        subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        stack.enter_context(daemon("munged", "--foreground", f"--socket={folder}/munge.socket", *files))
        wait_until((folder / "munge.socket").exists, "munge")
        daemons = [stack.enter_context(daemon(name, "-D")) for name in ("slurmctld", "slurmd")]
        wait_until(lambda: output_of("sinfo", "-h", "-o", "%T") == "idle", "the node")
        for process in daemons:
            assert_on_loopback(process)
        yield
        output_of("scancel", "--partition=all")
        wait_until(lambda: not output_of("squeue", "-h"), "the jobs to end")


@pytest.fixture
def small_cluster(slurm, monkeypatch, tmp_path):
    """The recipe's cluster, cut to two jobs of one worker."""
    import dask_jobqueue

    class Small(dask_jobqueue.SLURMCluster):
        def __init__(self, **options):
            addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            options |= {"cores": 1, "processes": 1, "memory": "2GB", "scheduler_options": addresses}
            flags = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
            super().__init__(**options, worker_extra_args=flags, local_directory=str(tmp_path))

        def scale(self, n=None, jobs=0, **options):
            return super().scale(n, jobs=min(jobs, 2), **options)

    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", Small)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("call", "name"), [("to_zarr", "kin.zarr"), ("to_netcdf", "kin.nc")])
def test_the_recipe_outlives_a_cancelled_job(small_cluster, world, tmp_path, call, name):
    def cancel_midway(block, block_id=None):
        job = os.environ["SLURM_JOB_ID"]
        (tmp_path / f"worked-{job}").touch()
        if block_id[0] == 20 and not (tmp_path / "cancelled").exists():
            (tmp_path / "cancelled").write_text(job)
            subprocess.run(["scancel", job], check=True)
            time.sleep(60)
        return block

    rates = world.isel(country=slice(40))
    options = {"year": [2000, 2050], "kin_age_groups": [0]}
    lazy = rates.chunk(country=1).kin.project(**options)
    counts = lazy.kin_count.data
    lazy["kin_count"] = lazy.kin_count.copy(data=counts.map_blocks(cancel_midway, meta=counts._meta))

    (recipe,) = re.findall(r"(?ms)^```python\n(from dask_jobqueue.*?)^```", PAGE.read_text(encoding="utf-8"))
    assert 'to_zarr("kin.zarr"' in recipe
    exec(recipe.replace("to_zarr", call).replace("kin.zarr", name), {"result": lazy})

    assert len(list(tmp_path.glob("worked-*"))) == 2
    assert "CANCELLED" in (tmp_path / f"slurm-{(tmp_path / 'cancelled').read_text()}.out").read_text()
    xr.testing.assert_identical(kinxr.open_network(tmp_path / name), rates.kin.project(**options))
    assert not list(tmp_path.glob("*.parts"))
