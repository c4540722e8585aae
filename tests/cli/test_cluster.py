"""``deblur --scheduler`` on a real cluster of worker processes, bound to loopback."""

import socket
import sys
from pathlib import Path

import dask
import numpy as np
from distributed import LocalCluster, SchedulerPlugin
from numpy.testing import assert_allclose

import csrecover as cs


class LoseAWorker(SchedulerPlugin):
    """Drops the first worker that is given an image, with whatever it was doing."""

    def __init__(self, scheduler):
        self.scheduler, self.lost, self.finished = scheduler, None, 0

    def transition(self, key, start, finish, *args, **kwargs):
        self.finished += finish == "memory"
        if finish == "processing" and self.lost is None:
            self.lost = self.scheduler.tasks[key].processing_on.address
            self.scheduler.loop.add_callback(self.scheduler.remove_worker, self.lost, stimulus_id="lost")


def test_a_batch_equals_the_local_one_although_a_worker_is_lost(run, photo):
    for turns in range(4):
        cs.write_image(f"{turns}.png", np.rot90(photo[1], turns) // (turns + 1))
    np.save("nan.npy", np.full((48, 48), np.nan))  # Refused on a worker
    np.save("4.npy", np.stack([photo[1]] * 2, axis=-1))  # Its second channel is doubted as alpha.
    command = "deblur 0.png 1.png absent.png 2.png nan.npy 3.png 4.npy --psf disk:2 --format npy --json"
    here = run(f"{command} -o here", 2)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        cluster.scheduler.add_plugin(plugin := LoseAWorker(cluster.scheduler))
        there = run(f"{command} -o there --scheduler {cluster.scheduler_address}", 2)
    assert plugin.lost is not None
    assert plugin.finished >= 5
    doubts = [[line for line in each.err.splitlines() if line.startswith("warning: 4.npy:")] for each in (here, there)]
    assert doubts[0] == doubts[1] != []
    for key in ("input", "success", "error"):
        assert [record.get(key) for record in there.records] == [record.get(key) for record in here.records]
    assert len(list(Path("there").iterdir())) == 5
    for turns in range(5):
        assert_allclose(np.load(f"there/{turns}.npy"), np.load(f"here/{turns}.npy"), atol=1e-3)


def test_a_scheduler_that_does_not_answer(refused, photo):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "cannot reach" in refused(f"deblur blurred.png --psf disk:2 -o out --scheduler {address}")


def test_the_extra_is_named_if_dask_is_missing(refused, photo, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "csrecover[dask]" in refused("deblur blurred.png --psf disk:2 -o out --scheduler unused")
