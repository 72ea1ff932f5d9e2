"""Workers as Windows and macOS start them."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import types

import pytest

from assess.batch import local, run_batch
from assess.errors import InputError
from tests.batch.batch_tasks import describe_worker
from tests.helpers.small import environment

TASKS = {"a": 1, "b": 2}
START = """
import os, sys, time
from assess.batch import local, run_batch
local.START_METHOD = "spawn"
"""


@pytest.fixture(autouse=True)
def spawning(monkeypatch):
    monkeypatch.setattr(local, "START_METHOD", "spawn")


def test_a_script_needs_no_guard_and_its_functions_reach_the_workers(tmp_path):
    script = """
FACTOR = 10
def work(context, task): return [context(task), os.getpid() != PARENT]
PARENT = os.getpid()
print(list(run_batch(work, lambda task: FACTOR * task, {"a": 1, "b": 2}, jobs=2, progress=False).values()))
"""
    (tmp_path / "script.py").write_text(START + script)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment(), capture_output=True, text=True)
    assert (json.loads(done.stdout.lower()), done.stderr) == ([[10, True], [20, True]], "")


def test_a_context_that_cannot_be_pickled_runs_in_this_process():
    with pytest.warns(UserWarning, match="run in one process.*lock"):
        outcomes = run_batch(describe_worker, {"lock": threading.Lock()}, TASKS, jobs=2)
    assert [outcome["pid"] for outcome in outcomes.values()] == [os.getpid()] * 2


def test_a_module_that_workers_cannot_import_runs_in_this_process(monkeypatch):
    module = types.ModuleType("only_here")
    exec("def double(context, task): return 2 * task", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.warns(UserWarning, match="run in one process.*only_here"):
        assert run_batch(module.double, None, TASKS, jobs=2) == {"a": 2, "b": 4}


def test_a_system_that_refuses_the_second_process_is_reported_and_the_first_ends(monkeypatch):
    started, start = [], multiprocessing.process.BaseProcess.start

    def refuse(process):
        if started:
            raise OSError(11, "Resource temporarily unavailable")
        started.append(process)
        start(process)

    monkeypatch.setattr("multiprocessing.process.BaseProcess.start", refuse)
    with pytest.raises(InputError, match=r"cannot be started.*fewer jobs"):
        run_batch(describe_worker, {}, TASKS, jobs=2)
    started[0].join(60)
    assert started[0].exitcode is not None


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C would reach every program of the console")
def test_ctrl_c_while_workers_import_leaves_no_traceback_and_no_worker(tmp_path):
    """Only the workers import sitecustomize.py, and it holds them before any code of ours runs."""
    pause = f"""
import os, sys, time
if "--process-name" in sys.argv:
    open(f"{tmp_path}/{{os.getpid()}}.pid", "w").close()
    time.sleep(100)
"""
    (tmp_path / "sitecustomize.py").write_text(pause)
    script = f"""
os.environ["PYTHONPATH"] = {str(tmp_path)!r}
try: run_batch(max, 0, {TASKS}, jobs=2, progress=False)
except KeyboardInterrupt: sys.exit(130)
"""
    # A second passes before the workers are ended, in which one that got the signal would print its traceback.
    slow_stop = """
stop = local._shut_down
local._shut_down = lambda *arguments, **options: time.sleep(1) or stop(*arguments, **options)
"""
    handler = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job has none
    command = [sys.executable, "-c", handler + START + slow_stop + script]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, start_new_session=True) as parent:
        while len(workers := list(tmp_path.glob("*.pid"))) < 2:
            assert parent.poll() is None
            time.sleep(0.02)
        os.killpg(parent.pid, signal.SIGINT)
        assert (parent.communicate(timeout=60)[1], parent.returncode) == (b"", 130)
    for file in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(int(file.stem), 0)
