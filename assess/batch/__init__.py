"""Runs many independent tasks, here or on a Dask cluster, and resumes after an interruption."""

from assess.batch.local import available_cores
from assess.batch.runner import run_batch, task_rng
from assess.batch.task import Failure

__all__ = ["Failure", "available_cores", "run_batch", "task_rng"]
