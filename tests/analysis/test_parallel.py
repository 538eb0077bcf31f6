import os

import joblib
import pytest
from distributed import Client, LocalCluster

import robust_lmi as rl
from robust_lmi import examples


def island():
    a, b = rl.interval([-1, -1], [1, 1], name="q")
    return rl.uss(1e-8 - (a - 0.37) ** 2 - (b + 0.61) ** 2)


def check_batch():
    systems = [examples.de_gaston_safonov(), examples.ackermann_island(), examples.de_oliveira()]
    results = rl.stability_margins(systems, n_jobs=2)
    assert [r.upper for r in results] == pytest.approx([3.4174, 3 / 11, 0.4620], rel=2e-4)
    assert all(result.converged and result.verify() for result in results)


def test_processes_give_results_that_are_as_valid():
    result = rl.stability_margin(island(), n_jobs=2)
    assert result.converged and result.verify(exact=True)
    check_batch()
    assert rl.hoagg_bernstein(examples.hoagg_bernstein_oscillator(), n_jobs=2).epsilon >= 0.93


def test_a_dask_cluster_survives_the_loss_of_a_worker(without_frequency):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address=None, silence_logs=50, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        victims, lost = list(client.run(os.getpid).values())[:1], []

        def kill_one(text):
            if "pieces" in text and not text.startswith("0 ") and victims:
                lost.append(victims.pop())
                os.kill(lost[0], 9)

        result = rl.stability_margin(island(), n_jobs=2, progress=kill_one)
        assert lost and result.converged and result.verify(exact=True)
        check_batch()
