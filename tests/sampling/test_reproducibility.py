"""One seed, one answer: after a kill, on any number of cores, and on a cluster."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr

import chemkin_pymc as ck
from chemkin_pymc import processes
from chemkin_pymc.sampling.runner import driver
from chemkin_pymc.sampling.runner.parallel import Workers
from chemkin_pymc.sampling.runner.progress import load_checkpoint
from chemkin_pymc.sampling.runner.segment import Segment
from tests.model.helpers import VARIANTS, small_study
from tests.sampling.studies import decay_study

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
OPTIONS = {"seed": 7, "draws": 300, "chains": 2, "progress": False}
STUDY = small_study(**VARIANTS["paper"])


def assert_same_draws(first, second):
    assert first.trace.children.keys() == second.trace.children.keys()
    for name, group in first.trace.children.items():
        xr.testing.assert_equal(group.to_dataset(), second.trace[name].to_dataset())


@pytest.fixture(scope="module")
def unbroken():
    return ck.fit(STUDY, cores=1, **OPTIONS)


def stop_a_fit(folder, reached, how, cores=1, resume=False):
    """Runs a fit in a process of its own, and signals it once a checkpoint shows that it has come far enough."""
    script = (
        "import signal, chemkin_pymc as ck; from tests.sampling.test_reproducibility import OPTIONS, STUDY\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"ck.fit(STUDY, cores={cores}, out={str(folder)!r}, resume={resume}, **OPTIONS)"
    )
    checkpoint = folder / "checkpoint.npz"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        while not (checkpoint.exists() and reached(load_checkpoint(checkpoint)[0])):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(ck.InputError, match="Another fit is using"):
            ck.fit(STUDY, cores=1, out=folder, resume=True, **OPTIONS)
        process.send_signal(how)
        process.send_signal(signal.SIGCONT)
    assert process.returncode != 0
    return load_checkpoint(checkpoint)[0]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_fit_killed_in_warm_up_and_after_it_and_interrupted_resumes_to_the_same_draws(unbroken, tmp_path):
    assert stop_a_fit(tmp_path, lambda progress: progress.warmed > 0, signal.SIGKILL, resume=True).sampled == 0
    killed = stop_a_fit(tmp_path, lambda progress: progress.sampled > 0, signal.SIGKILL, cores=2, resume=True)
    interrupted = stop_a_fit(tmp_path, lambda progress: progress.sampled > killed.sampled, signal.SIGINT, resume=True)
    assert killed.sampled < interrupted.sampled < OPTIONS["draws"]

    with pytest.raises(ck.InputError, match="unfinished"):
        ck.fit(STUDY, out=tmp_path, **OPTIONS)
    with pytest.raises(ck.InputError, match="unfinished"):
        ck.load_fit(tmp_path)
    with pytest.raises(ck.InputError, match="the study or its data"):
        ck.fit(STUDY, priors={"k2": 0.05}, out=tmp_path, resume=True, **OPTIONS)
    with pytest.raises(ck.InputError, match=r"seed \(it was 7"):
        ck.fit(STUDY, out=tmp_path, resume=True, **(OPTIONS | {"seed": 8}))

    assert_same_draws(unbroken, ck.fit(STUDY, cores=1, out=tmp_path, resume=True, **OPTIONS))
    written = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    assert_same_draws(unbroken, ck.fit(STUDY, out=tmp_path, resume=True, **OPTIONS))
    assert written == {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}


@pytest.mark.parametrize("forks", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_two_cores_give_the_draws_of_one(unbroken, monkeypatch, forks):
    receive, replies = processes.Helper.receive, []
    monkeypatch.setattr(processes.Helper, "receive", lambda self: replies.append(receive(self)) or replies[-1])
    if not forks:
        monkeypatch.setattr(sys, "platform", "other")
        prepare = Workers.prepare  # A fresh process must be ready before it can win a task.
        monkeypatch.setattr(Workers, "prepare", lambda self, *call: (prepare(self, *call), self._receive(0, None)))
    assert_same_draws(unbroken, ck.fit(STUDY, cores=2, **OPTIONS))
    assert any(isinstance(reply.value, Segment) for reply in replies)


def test_a_cluster_gives_the_same_draws_even_when_a_worker_is_killed(unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**on_loopback) as cluster, distributed.Client(cluster) as client:
        victim, killed = min(client.run(os.getpid).values()), threading.Event()

        def kill_midway():
            while not (tmp_path / "checkpoint.npz").exists():
                time.sleep(0.02)
            os.kill(victim, signal.SIGKILL)
            killed.set()

        threading.Thread(target=kill_midway, daemon=True).start()
        found = ck.fit(STUDY, client=client, out=tmp_path, **OPTIONS)
        short = OPTIONS | {"draws": 20}
        assert_same_draws(
            *(ck.fit(small_study(format=2), **where, **short) for where in ({"client": client}, {"cores": 1}))
        )
    assert killed.is_set()
    assert_same_draws(unbroken, found)


@pytest.mark.parametrize(
    ("study", "options"),
    [
        pytest.param(decay_study(), {"sampler": "nuts"}, marks=pytest.mark.slow),
        pytest.param(decay_study(), {"sampler": "gibbs", "temperatures": 2}, marks=pytest.mark.slow),
        (small_study(format=2), {}),
    ],
    ids=["nuts", "papers", "hierarchical"],
)
def test_the_other_samplers_resume_too(study, options, tmp_path, monkeypatch):
    options = OPTIONS | {"draws": 60, "cores": 1} | options
    monkeypatch.setattr(driver, "FULL_WARM_UP_CHAINS", 1)
    whole, sample = ck.fit(study, **options), driver.Driver._sample

    def interrupted(self, progress, most):
        if progress.sampled:
            raise KeyboardInterrupt
        return sample(self, progress, most)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver.Driver, "_sample", interrupted)
        ck.fit(study, out=tmp_path, **options)
    assert load_checkpoint(tmp_path / "checkpoint.npz")[0].sampled == 50
    assert_same_draws(whole, ck.fit(study, out=tmp_path, resume=True, **options))


def test_another_seed_gives_other_draws():
    first, second = (ck.fit(decay_study(), cores=1, **(OPTIONS | {"draws": 10, "seed": seed})) for seed in (1, 2))
    assert not np.isin(first.trace["posterior"]["k"], second.trace["posterior"]["k"]).any()
