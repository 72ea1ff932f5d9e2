"""Runs many independent tasks, here or on a Dask cluster, and resumes after an interruption."""

from assess.batch.local import available_cores
from assess.batch.runner import run_batch, task_rng, where_to_run
from assess.batch.task import Failure, succeeded

__all__ = ["Failure", "available_cores", "run_batch", "succeeded", "task_rng", "where_to_run"]
