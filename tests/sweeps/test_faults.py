"""Sweeps in real processes that are killed, interrupted, doubled or left without space."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

import flexarray as fa

pytestmark = pytest.mark.slow

# No `__main__` guard, on purpose.
SCRIPT = """
import os, resource, signal, sys, time
import numpy as np, xarray as xr
import flexarray as fa

def study(n):
    with open("calls.log", "a") as log:
        log.write(f"{n} {os.getpid()}\\n")
    if str(n) == os.environ.get("CRASH"):
        os._exit(1)
    time.sleep(float(os.environ.get("SECONDS_EACH", 0.2)) if n > 3 else 0)
    return xr.Dataset({"x": ("t", np.random.default_rng(n).random(2000))})

if "LIMIT" in os.environ:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ["LIMIT"]),) * 2)
fa.sweep(study, {"n": range(int(sys.argv[1]))}, store="s.nc", workers=int(sys.argv[2]))
"""


class Runs:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        folder.mkdir(exist_ok=True)
        (folder / "script.py").write_text(SCRIPT)
        (folder / "calls.log").touch()

    def start(self, count=20, workers=2, **environment):
        command = [sys.executable, "script.py", str(count), str(workers)]
        settings = {"env": os.environ | environment, "stderr": subprocess.PIPE, "text": True}
        self.started.append(
            subprocess.Popen(command, cwd=self.folder, start_new_session=True, **settings)
        )
        return self.started[-1]

    def finish(self, *arguments, **environment):
        child = self.start(*arguments, **environment)
        said = child.communicate(timeout=120)[1]
        return child.returncode, said

    def calls(self):
        return [
            tuple(map(int, line.split()))
            for line in (self.folder / "calls.log").read_text().splitlines()
        ]

    def stored(self):
        return len(list(self.folder.glob("s.nc.points/*.npz")))

    def wait_for(self, points):
        deadline = time.time() + 90
        while self.stored() < points:
            assert time.time() < deadline
            time.sleep(0.02)

    def result(self):
        return fa.load(self.folder / "s.nc")


@pytest.fixture
def runs(tmp_path):
    runs = Runs(tmp_path)
    yield runs
    for child in runs.started:
        child.kill()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    runs = Runs(tmp_path_factory.mktemp("unbroken"))
    assert runs.finish(20, 1, SECONDS_EACH="0") == (0, "")
    return runs.result()


def test_sigkill_loses_nothing_and_leaves_no_workers(runs, unbroken):
    child = runs.start()
    runs.wait_for(8)
    workers = [psutil.Process(pid) for pid in {pid for _, pid in runs.calls()}]
    child.kill()
    child.communicate(timeout=30)  # ends once the workers too have closed the pipe
    assert all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers)
    done, called = runs.stored(), len(runs.calls())
    assert runs.finish() == (0, "")
    assert len(runs.calls()) - called == 20 - done > 0
    xr.testing.assert_identical(runs.result(), unbroken)


def test_a_killed_worker_is_replaced(runs, unbroken):
    child = runs.start()
    runs.wait_for(6)
    os.kill(runs.calls()[-1][1], signal.SIGKILL)
    child.communicate(timeout=120)
    xr.testing.assert_identical(runs.result(), unbroken)


def test_a_point_that_kills_its_workers_fails_alone_and_is_tried_again(runs, unbroken):
    code, said = runs.finish(CRASH="5")
    assert (code, "1 failed" in said) == (0, True)
    assert "Workers died" in runs.result().message.values[5]
    runs.finish()
    xr.testing.assert_identical(runs.result(), unbroken)


def test_ctrl_c_stops_within_seconds_and_spares_the_earlier_result(runs):
    runs.finish(2, 1)
    before = (runs.folder / "s.nc").read_bytes()
    child = runs.start(SECONDS_EACH="100")
    runs.wait_for(3)
    time.sleep(1)
    os.killpg(child.pid, signal.SIGINT)  # a terminal signals the whole group
    assert "KeyboardInterrupt" in child.communicate(timeout=10)[1]
    assert (runs.folder / "s.nc").read_bytes() == before


@pytest.mark.parametrize(("limit", "kept"), [(10_000, 2), (100_000, 20)])
def test_a_full_disk_spares_the_points_and_the_earlier_result(runs, unbroken, limit, kept):
    """A limit on file size stops a checkpoint of 17 kB, or only the final file."""
    runs.finish(2, 1)
    before = (runs.folder / "s.nc").read_bytes()
    code, said = runs.finish(20, 1, LIMIT=str(limit), SECONDS_EACH="0")
    assert (code != 0, "Check the free space" in said, runs.stored()) == (True, True, kept)
    assert (runs.folder / "s.nc").read_bytes() == before
    runs.finish(20, 1, SECONDS_EACH="0")
    xr.testing.assert_identical(runs.result(), unbroken)


def test_two_runs_on_one_store_do_the_work_once(runs, unbroken):
    children = [runs.start(20, 1), runs.start(20, 1)]
    assert "Another run" in "".join(child.communicate(timeout=120)[1] for child in children)
    assert [child.returncode for child in children] == [0, 0]
    assert len(runs.calls()) == 20
    xr.testing.assert_identical(runs.result(), unbroken)
