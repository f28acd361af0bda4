"""Workers as SLURM jobs, as many as the work calls for."""

import asyncio
import math
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from dask_jobqueue import SLURMCluster

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.files import SlurmFile
from svito_dist.engine.cluster.remote_workers import (
    WORKER_FLAGS,
    own_address_flag,
    scheduler_options,
    shell_prologue,
    starting_scheduler,
    worker_python,
)
from svito_dist.errors import ClusterError

_SBATCH_SECONDS = 60.0
_REPLACE_SECONDS = 2.0
_LONGEST_MARGIN_SECONDS = 300.0


@contextmanager
def slurm_cluster(file: SlurmFile) -> Iterator[SLURMCluster]:
    """An adaptive cluster of one worker a job. Its jobs are cancelled when it closes."""
    if shutil.which("sbatch") is None:
        raise ClusterError("sbatch is not on the PATH. Run this on a machine that can submit SLURM jobs.")
    options = scheduler_options(file)
    # Workers leave shortly before SLURM would kill them, and not all at once.
    margin = min(file.walltime / 10, _LONGEST_MARGIN_SECONDS)
    flags = [*WORKER_FLAGS, "--lifetime", f"{file.walltime - margin:.0f}s", "--lifetime-stagger", f"{margin / 2:.0f}s"]
    if file.host:
        flags.append(own_address_flag(file, file.host))
    try:
        file.logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ClusterError(f"Cannot make the folder {file.logs}: {error.strerror}. Set `logs` to another.") from None
    with starting_scheduler():
        cluster = SLURMCluster(
            cores=1,
            processes=1,
            memory=file.memory,
            walltime=str(math.ceil(file.walltime / 60)),
            queue=file.queue,
            account=file.account,
            job_name="svito",
            job_extra_directives=list(file.directives),
            job_script_prologue=shell_prologue(file),
            python=worker_python(file),
            worker_extra_args=flags,
            log_directory=str(file.logs.absolute()),
            interface=file.interface,
            security=options["security"],
            scheduler_options=options,
            silence_logs=False,
        )
    with cluster:
        _try_job(cluster.job_script())
        # Tasks run for minutes, so any that waits is worth a worker.
        cluster.adapt(minimum=file.min_workers, maximum=file.max_workers, target_duration="100ms", wait_count=30)
        replacing = internals.on_event_loop(cluster, _replace_lost_jobs(cluster))
        try:
            yield cluster
        finally:
            replacing.cancel()


def _try_job(script: str) -> None:
    """Dask submits jobs in the background, where a refusal would only show as an empty cluster."""
    try:
        trial = subprocess.run(
            ["sbatch", "--test-only"], input=script, capture_output=True, text=True, timeout=_SBATCH_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise ClusterError(f"sbatch gave no answer in {_SBATCH_SECONDS:.0f} s. Check SLURM with `sinfo`.") from None
    if trial.returncode:
        raise ClusterError(
            f"SLURM refuses the workers' job: {' '.join(trial.stderr.split())}. "
            "Check queue, account, memory, walltime and directives in the cluster file."
        )


async def _replace_lost_jobs(cluster: SLURMCluster) -> None:
    """Dask forgets a job whose worker is lost, but submits another only when the wanted number changes."""
    while True:
        await asyncio.sleep(_REPLACE_SECONDS)
        if wanted := internals.lacks_workers(cluster):
            cluster.scale(jobs=wanted)
