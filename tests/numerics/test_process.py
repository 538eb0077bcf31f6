"""A call keeps to its limits, and leaves the process as it found it."""

import signal
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import flint
import numpy as np
import pytest
import scipy.linalg
import scs
from scipy.signal import butter
from threadpoolctl import threadpool_info, threadpool_limits

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._numerics import allowance

P = rl.Parameter


def state():
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return (
        list(warnings.filters),
        flint.ctx.prec,
        blas,
        np.geterr(),
        signal.getsignal(signal.SIGINT),
    )


def test_overlapping_calls_leave_the_process_as_it_was():
    """The first to start ends first, which is the order that undoes a saved setting wrongly."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def analyse(entered, wait_for):
        def progress(text):
            entered.set()
            wait_for.wait(30)

        return rl.stability_margin(examples.de_oliveira(), progress=progress).verify(exact=True)

    with threadpool_limits(2, "blas"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = state()
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(analyse, first_in, second_in)
            first_in.wait(30)
            second = pool.submit(analyse, second_in, first_out)
            assert first.result()
            warnings.warn("the user's own", RuntimeWarning, stacklevel=1)
            first_out.set()
            assert second.result()
        assert state() == before
    assert [str(warning.message) for warning in caught] == ["the user's own"]


def test_many_threads_agree_with_one():
    def analyse(solver):
        result = rl.stability_margin(examples.de_oliveira(), method="quadratic", solver=solver)
        return round(result.lower, 3), result.verify(exact=True)

    solvers = [None, "SCS", "CLARABEL"] * 2
    alone, before = list(map(analyse, solvers[:3])), state()
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(analyse, solvers)) == alone * 2
    assert state() == before


def test_ctrl_c_inside_scs_stops_the_search(monkeypatch):
    solve = scs.solve

    def interrupted(*arguments, **options):  # SCS takes the signal itself, and reports it so
        answer = solve(*arguments, **options)
        answer["info"].update(status_val=scs.SIGINT, status="interrupted")
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    result = rl.stability_margin(examples.de_oliveira(), solver="SCS")
    assert result.stopped == "interrupt" and result.verify()


def test_no_numpy_warning_reaches_the_user():
    loop = (P("g", 1, percent=20) * rl.utf(*butter(8, 0.01), dt=True)).feedback(0.5)
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        for ask in (rl.stability_margin, rl.worst_case_gain, rl.decay_rate):
            result = ask(loop, time_limit=1)
            assert result.verify() and repr(result)


def dense(n, rate=0):
    return rl.uss(-P("p", 1, percent=1, rate=rate) * np.eye(n) + 0.001, np.ones((n, 1)), np.ones(n))


QUESTIONS = [
    rl.stability_margin,
    rl.worst_case_gain,
    rl.decay_rate,
    rl.max_rate,
    lambda plant, **options: rl.max_sampling_period(plant, 1, **options),
]


@pytest.mark.parametrize("ask", QUESTIONS)
def test_a_step_that_would_pass_the_time_limit_is_not_started(ask, monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("an eigenvalue problem was started")

    monkeypatch.setattr(allowance, "_speed", lambda: 1e5)  # so that each would take hours
    for module, name in ((np.linalg, "eigvals"), (np.linalg, "eig"), (scipy.linalg, "eig")):
        monkeypatch.setattr(module, name, refuse)
    result = ask(dense(300), time_limit=600)
    assert result.stopped == "time limit" and result.verify()


def test_a_design_that_cannot_start_in_time_says_so(monkeypatch):
    monkeypatch.setattr(allowance, "_speed", lambda: 1e5)
    for design in (rl.state_feedback, rl.output_feedback):
        with pytest.raises(rl.InfeasibleError, match="raise time_limit"):
            design(dense(300))


@pytest.mark.parametrize(("n", "rate"), [(300, 0), (30, np.inf)])
def test_the_search_keeps_to_the_memory_limit(n, rate):
    system = dense(n, rate) * rl.utf([1], [1, 1, P("k", 1, percent=10, rate=rate)])
    rl.stability_margin(dense(12))  # imports are not part of it
    tracemalloc.start()
    try:
        result = rl.stability_margin(system, time_limit=3, memory_limit=0.06)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.06e9 and result.verify()
