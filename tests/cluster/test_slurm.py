"""A one-node SLURM with its own configuration and munge key, in a network namespace that nothing else can reach."""

import os
import signal
import socket
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.cluster.services import call, inside, make_certificates, network_namespace, program, write_cluster_file
from tests.faults.processes import SVITO, Commands, wait_until

pytestmark = pytest.mark.cluster

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=node Default=YES MaxTime=INFINITE State=UP
"""

NEEDS_TWO_JOBS = """
import os, pathlib, sys, time
from svito_dist.config.compute import Compute
from svito_dist.engine.executor import Job, open_executor

def meet(folder):
    (folder / f"job-{os.environ['SLURM_JOB_ID']}").touch()
    while len(list(folder.glob("job-*"))) < 2:
        time.sleep(0.05)

with open_executor(Compute(cluster=sys.argv[1])) as executor:
    list(executor.run("meeting", meet, [Job((pathlib.Path.cwd(),))] * 8, token="t"))
"""


@dataclass(frozen=True)
class Slurm:
    prefix: list

    def call(self, *words):
        return call(*self.prefix, *words)

    def jobs(self):
        return self.call("squeue", "--noheader", "--format", "%i").split()

    def dask_sockets(self):
        return [line for line in self.call("ss", "-Hltnp").splitlines() if "python" in line]

    def await_empty_queue(self):
        wait_until(lambda: not self.jobs(), "the end of the jobs", pause=0.5)


@pytest.fixture(scope="module")
def slurm():
    # Not under pytest's folder: munged wants every folder above its socket to be open to all.
    with network_namespace() as namespace, tempfile.TemporaryDirectory() as name, Commands(Path(name)) as daemons:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(CONFIG.format(folder=folder, host=socket.gethostname().split(".")[0]))
        # Nothing here uses cgroups, but unless told a version slurmd looks for one, and version 2 needs systemd.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "spool").mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        # With only loopback, getaddrinfo(AI_ADDRCONFIG) finds no IPv4 address at all.
        call(program("ip"), "-n", namespace, "address", "add", "10.77.1.1/32", "dev", "lo")
        slurm = Slurm([*inside(namespace), "env", f"SLURM_CONF={folder}/slurm.conf"])
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munged = daemons.start(program("munged"), "--foreground", f"--socket={folder}/munge.socket", *files)
        munged.wait_for((folder / "munge.socket").exists, "munge's socket")
        daemons.start(*slurm.prefix, program("slurmctld"), "-D").wait_for_output("Running as primary controller")
        node = daemons.start(*slurm.prefix, program("slurmd"), "-D", "-N", "node")
        node.wait_for(lambda: slurm.call("sinfo", "--noheader", "--format", "%t") == "idle\n", "the node", pause=0.5)
        yield slurm
        slurm.call("scancel", "--partition", "main")
        slurm.await_empty_queue()


def cluster_file(folder, **settings):
    defaults = {"kind": "slurm", "host": "127.0.0.1", "memory": "2GiB", "max_workers": 1, "wait": "2min"}
    return write_cluster_file(folder / "slurm.toml", **defaults | settings)


def test_a_cube_over_tls_on_a_named_interface(slurm, commands, study, tmp_path):
    file = cluster_file(tmp_path, max_workers=2, host="", interface="lo", tls=make_certificates(tmp_path / "tls"))
    commands.start(*slurm.prefix, *SVITO, *study.cube_command(tmp_path / "cube.zarr"), "--cluster", file).finish()
    study.assert_same_cube(tmp_path / "cube.zarr")
    slurm.await_empty_queue()


def test_the_cluster_grows_while_tasks_wait(slurm, commands, tmp_path):
    commands.start(*slurm.prefix, sys.executable, "-c", NEEDS_TWO_JOBS, cluster_file(tmp_path, max_workers=2)).finish()
    assert len(list((tmp_path / "slurm-logs").glob("*.err"))) == 2
    slurm.await_empty_queue()


def test_a_job_cancelled_midway_is_replaced(slurm, commands, study, tmp_path):
    results = tmp_path / "study"
    run = commands.start(*slurm.prefix, *SVITO, *study.backtest_command(results), "--cluster", cluster_file(tmp_path))
    run.wait_for(lambda: len(list(results.rglob("_svito/days/*"))) > 2, "the first days", pause=0.005)
    # The scheduler is in this process, so while it is stopped no further task starts, however slow scancel is.
    run.process.suspend()
    [job] = slurm.jobs()
    assert {line.split()[3].rpartition(":")[0] for line in slurm.dask_sockets()} == {"127.0.0.1"}
    slurm.call("scancel", job)
    slurm.await_empty_queue()
    run.process.resume()
    assert "Traceback" not in run.finish()
    assert len(list((tmp_path / "slurm-logs").glob("*.err"))) == 2
    study.assert_same_results(results)
    slurm.await_empty_queue()


def test_sigterm_cancels_jobs_that_wait_in_the_queue(slurm, commands, study, tmp_path):
    file = cluster_file(tmp_path, directives=["--hold"])
    run = commands.start(*slurm.prefix, *SVITO, *study.backtest_command(tmp_path / "study"), "--cluster", file)
    run.wait_for_output("Waiting up to 120 s for a worker")
    assert len(slurm.jobs()) == 1
    run.process.send_signal(signal.SIGTERM)
    run.finish(143)
    assert slurm.jobs() == []


def test_a_job_that_slurm_refuses_is_explained(slurm, commands, study, tmp_path):
    file = cluster_file(tmp_path, queue="absent")
    run = commands.start(*slurm.prefix, *SVITO, *study.backtest_command(tmp_path / "study"), "--cluster", file)
    [message] = run.finish(2).splitlines()
    assert message.startswith("Error: SLURM refuses the workers' job")
    assert "absent" in message
