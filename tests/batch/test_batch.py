import json
import multiprocessing
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from assess.batch import Failure, cluster, forked_map, local, run_batch, task_rng
from assess.batch import store as stores
from assess.batch.store import FILE_NAME, Store
from assess.errors import InputError
from assess.spec.values import CURVES
from tests.batch.batch_tasks import describe_worker, die_after_returning, draw, draw_and_log, misbehave, nest

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
TASKS = {f"replicate {number}": number for number in range(8)}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def runs(folder):
    """The task and process of every run so far."""
    return [tuple(map(int, path.name.split("-")[1:])) for path in folder.glob("ran-*")]


def assert_as_in_one_process(outcomes):
    assert list(outcomes) == list(TASKS)
    np.testing.assert_equal(outcomes, run_batch(draw, {"seed": 1}, TASKS, jobs=1))


def test_outcomes_keep_their_values_and_keys():
    outcome = run_batch(draw, {"seed": 1}, {"only": 3})["only"]
    assert outcome["trace"] == np.trace(task_rng(1, "draw", 3).normal(size=(40, 40)))
    assert outcome[2024] == [3, None, "text", float("inf")]


@pytest.mark.parametrize("method", sorted({local.START_METHOD, "spawn"}))
def test_two_jobs_agree_with_one(monkeypatch, method):
    monkeypatch.setattr(local, "START_METHOD", method)
    assert_as_in_one_process(run_batch(draw, {"seed": 1}, TASKS, jobs=2))


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_worker_keeps_its_context_and_has_one_blas_thread(jobs):
    outcomes = list(run_batch(describe_worker, {}, TASKS, jobs=jobs).values())
    assert all(outcome["threads"] == [1] for outcome in outcomes)
    for pid in {outcome["pid"] for outcome in outcomes}:
        calls = [outcome["calls"] for outcome in outcomes if outcome["pid"] == pid]
        assert calls == list(range(1, len(calls) + 1))
        assert (pid == os.getpid()) == (jobs == 1)


def test_a_batch_inside_a_task_stays_in_its_process():
    assert all(len(set(pids)) == 1 for pids in run_batch(nest, None, {"a": 0, "b": 1}, jobs=2).values())


def test_failures_do_not_stop_the_rest(tmp_path, capsys):
    tasks = {name: name for name in ["raise", "die", "die once", "object", "fine"]}
    outcomes = run_batch(misbehave, tmp_path / "died", tasks, jobs=2, label="Fits")
    assert outcomes["raise"] == Failure("ZeroDivisionError: no fish")
    assert "died 3 times" in outcomes["die"].message
    assert "not object" in outcomes["object"].message
    assert (outcomes["die once"], outcomes["fine"]) == ("die once", "fine")
    assert "Fits: 5 of 5, 3 failed" in capsys.readouterr().err


def test_workers_that_are_killed_while_they_hand_over_their_outcomes_lose_nothing(tmp_path):
    outcomes = run_batch(die_after_returning, tmp_path, {"early": 0.005, "later": 0.02, "late": 0.05}, jobs=2)
    assert [len(outcome) for outcome in outcomes.values()] == [5_000_000] * 3


def test_a_batch_ends_although_an_idle_worker_is_killed_at_the_last_moment():
    """An idle worker holds the lock of the queue in which the others would be told to end."""
    for victim in range(2):
        others = set(multiprocessing.active_children())
        arrivals = local.run_in_processes(abs, {"a": 1, "b": 2}, 2)
        assert {next(arrivals)[0], next(arrivals)[0]} == {"a", "b"}
        workers = sorted(set(multiprocessing.active_children()) - others, key=lambda process: process.pid)
        workers[victim].terminate()
        assert list(arrivals) == []
        assert not any(process.is_alive() for process in workers)


def test_a_task_that_kills_its_worker_does_not_fail_those_beside_it(tmp_path):
    outcomes = run_batch(misbehave, tmp_path, {name: name for name in ["slow", "die", "exit"]}, jobs=2)
    assert outcomes["slow"] == "slow"
    assert "died 3 times" in outcomes["die"].message and "died 3 times" in outcomes["exit"].message


@pytest.mark.skipif(local.START_METHOD != "fork", reason="a spawned worker inherits nothing")
def test_workers_that_die_as_they_start_are_reported(monkeypatch):
    monkeypatch.setattr(local, "start_worker", lambda *_: os._exit(1))
    with pytest.raises(InputError, match="stop as they start"):
        run_batch(draw, {"seed": 1}, TASKS, jobs=2)


def test_workers_run_where_standard_error_is_no_file_as_in_a_notebook():
    script = (
        "import io, sys\nfrom assess.batch import run_batch\nsys.stderr = io.StringIO()\n"
        "print(run_batch(max, 1, {'a': 0, 'b': 2}, jobs=2))"
    )
    done = subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.stdout == "{'a': 1, 'b': 2}\n"


@pytest.mark.parametrize("method", sorted({local.START_METHOD, "spawn"}))
def test_a_killed_script_takes_its_workers_with_it_and_resumes(tmp_path, method):
    context = {"seed": 1, "folder": str(tmp_path), "gate": 4}
    script = tmp_path / "script.py"
    script.write_text(
        "from assess.batch import local, run_batch\nfrom tests.batch.batch_tasks import draw_and_log\n"
        f"local.START_METHOD = {method!r}\n"
        f"run_batch(draw_and_log, {context}, {TASKS}, jobs=2, store={str(tmp_path / 'store')!r})"
    )
    with subprocess.Popen([sys.executable, script], env=ENVIRONMENT) as parent:
        try:
            wait_until(lambda: len(runs(tmp_path)) == 6)
            with pytest.raises(InputError, match="another run"):
                run_batch(draw, context, TASKS, store=tmp_path / "store")
        finally:
            parent.kill()

    def is_gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(is_gone(pid) for _, pid in runs(tmp_path)))
    (tmp_path / "open").touch()
    assert_as_in_one_process(run_batch(draw_and_log, context, TASKS, jobs=1, store=tmp_path / "store"))
    assert sorted(task for task, pid in runs(tmp_path) if pid == os.getpid()) == [4, 5, 6, 7]


def test_more_tasks_add_to_a_store_and_a_changed_model_is_refused(tmp_path):
    first = run_batch(describe_worker, {}, {"a": 0}, store=tmp_path, fingerprint="one")
    both = run_batch(describe_worker, {"calls": 10}, {"b": 0, "a": 0}, store=tmp_path, fingerprint="one")
    assert (both["a"], both["b"]["calls"]) == (first["a"], 11)
    with pytest.raises(InputError, match=r"different model.*another output folder"):
        run_batch(describe_worker, {}, {"a": 0}, store=tmp_path, fingerprint="two")


def test_a_failed_task_is_tried_again_on_resuming(tmp_path):
    assert isinstance(run_batch(misbehave, None, {"a": "raise"}, store=tmp_path)["a"], Failure)
    assert run_batch(misbehave, None, {"a": "fine"}, store=tmp_path) == {"a": "fine"}


def test_outcomes_of_other_code_are_not_reused(tmp_path, monkeypatch, capsys):
    def stored(task):
        return run_batch(misbehave, None, {"a": task}, store=tmp_path / "store")["a"]

    package = shutil.copytree(stores._PACKAGE / "batch", tmp_path / "package")
    monkeypatch.setattr(stores, "_PACKAGE", package)
    monkeypatch.setattr(stores, "package_digest", stores.package_digest.__wrapped__)
    assert [stored("first"), stored("second")] == ["first", "first"]
    (package / "task.py").write_text("changed")
    assert [stored("third"), stored("fourth")] == ["third", "third"]
    assert "1 that were stored are not used, because the code" in capsys.readouterr().err
    for slope, task, expected in ((1, "fifth", "fifth"), (1, "sixth", "fifth"), (2, "seventh", "seventh")):
        monkeypatch.setitem(CURVES, "own", eval("lambda length: SLOPE * length", {"SLOPE": slope, "__name__": "mine"}))
        assert stored(task) == expected


def test_a_damaged_store_is_bad_input(tmp_path):
    with closing(Store(tmp_path, "")) as store:
        store.put("a", '{"array": "AAAA"}')
    with pytest.raises(InputError, match="damaged"):
        run_batch(draw, {}, {"a": 0}, store=tmp_path)
    (tmp_path / FILE_NAME).write_text("year,catch\n" * 100)
    with pytest.raises(InputError, match="damaged"):
        run_batch(draw, {}, {"a": 0}, store=tmp_path)


def test_random_numbers_depend_on_seed_and_key_alone():
    keys = [(1, "a", 1), (1, "a", 2), (2, "a", 1), (1, "a1"), (1, "a", "1"), (1,)]
    assert len({task_rng(*key).random() for key in keys}) == len(keys)
    assert task_rng(1, "a", np.int64(2)).random() == task_rng(1, "a", 2).random()


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "fish-assess\[cluster\]"'):
        run_batch(draw, {}, TASKS, scheduler="unused")


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_batch(draw, {}, TASKS, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.fixture
def dask_cluster(tmp_path):
    """The address of a scheduler on loopback, and its two workers."""
    pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        processes.append(subprocess.Popen(command, env=ENVIRONMENT, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_run_says_that_its_dask_workers_are_gone_and_goes_on_with_a_new_one(monkeypatch, capsys):
    distributed, said = pytest.importorskip("distributed"), []
    monkeypatch.setattr(cluster, "SECONDS_BETWEEN_LOOKS", 0.05)

    def has_said(words):
        said.append(capsys.readouterr().err)
        return words in "".join(said)

    with (
        distributed.LocalCluster(1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as own,
        distributed.Client(own, set_as_default=False) as client,
        cluster._watching_workers(client.nthreads, own.scheduler_address),
        ThreadPoolExecutor(1) as thread,
    ):
        own.scale(0)
        wait_until(lambda: has_said("all Dask workers are gone. Start one with `dask worker"))
        batch = thread.submit(
            run_batch, misbehave, None, {"a": "fine"}, scheduler=own.scheduler_address, progress=False
        )
        wait_until(lambda: has_said("there is no Dask worker yet"))
        own.scale(1)
        assert batch.result() == {"a": "fine"}


@pytest.mark.skipif(sys.platform == "win32", reason="python.exe of a venv starts the worker under another process id")
def test_every_task_arrives_once_when_a_dask_worker_is_killed(dask_cluster, tmp_path, capsys):
    address, workers = dask_cluster
    context = {"seed": 1, "folder": str(tmp_path), "gate": 0}
    with ThreadPoolExecutor(1) as thread:
        batch = thread.submit(run_batch, draw_and_log, context, TASKS, scheduler=address, store=tmp_path / "store")
        try:
            wait_until(lambda: runs(tmp_path) or batch.done())
            interrupted, pid = runs(tmp_path)[0]
            next(worker for worker in workers if worker.pid == pid).kill()
        finally:
            (tmp_path / "open").touch()
        outcomes = batch.result()
    assert "8 of 8, in" in capsys.readouterr().err
    assert [task for task, _ in runs(tmp_path)].count(interrupted) == 2
    assert_as_in_one_process(outcomes)


def test_a_forked_map_keeps_the_order_of_many_quick_calls_and_raises_their_errors():
    assert forked_map(lambda number: number**2, 300, 2) == [number**2 for number in range(300)]
    with pytest.raises(ZeroDivisionError):
        forked_map(lambda number: 1 / (number - 7), 20, 2)
