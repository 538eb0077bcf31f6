"""A call analyses the model that its user meant, or says that it could be read in two ways."""

import math
import warnings

import control as ct
import numpy as np
import pytest

import robust_lmi as rl

P, I = rl.Parameter, np.eye(2)
LOOP = rl.uss(-I, I, [[-3 * P("g", 1, percent=50), 0], [0, 1]])
TALL = rl.uss(-I, [[1], [1]])


@pytest.fixture(autouse=True)
def no_other_warning():
    with warnings.catch_warnings(action="error"):
        yield


def test_feedback_without_a_gain_closes_every_loop():
    assert sorted(LOOP.feedback().nominal.poles()) == pytest.approx([-2, 2])
    assert rl.stability_margin(LOOP.feedback()).verdict == "unstable"
    expected = ct.feedback(LOOP.nominal.to_control(), I, sign=1)
    np.testing.assert_allclose(LOOP.feedback(sign=1).nominal.A, expected.A)


@pytest.mark.parametrize("gain", [1, 1.0, np.float64(1), np.array(1), P("k", 1, percent=1)])
def test_a_number_on_a_square_system_warns_and_closes_the_last_loop(gain):
    for close in (LOOP.feedback, lambda K: rl.sampled_data(LOOP, K, 0.1)):
        with pytest.warns(UserWarning, match=r"\[\[k\]\].*np\.eye\(2\)") as caught:
            closed = close(gain)
        np.testing.assert_array_equal(closed.nominal.A, close([[1]]).nominal.A)
        assert [warning.filename for warning in caught] == [__file__]


def test_no_gain_on_a_system_that_is_not_square_warns():
    with pytest.warns(UserWarning, match=r"\[\[1\]\].*np\.eye\(1, 2\)"):
        closed = TALL.feedback()
    np.testing.assert_array_equal(closed.nominal.A, TALL.feedback(1).nominal.A)


def test_a_number_in_a_model_file_warns_as_in_python(tmp_path):
    path, text = tmp_path / "loop.toml", '[system]\nA = "-eye(2)"\nB = "eye(2)"\n[controller]\n'
    path.write_text(text + "K = 3")
    with pytest.warns(UserWarning, match="only the last"):
        assert sorted(rl.load(path).nominal.poles()) == [-4, -1]
    for matrix in ("[[3]]", '"[3]"'):
        path.write_text(f"{text}K = {matrix}")
        assert sorted(rl.load(path).nominal.poles()) == [-4, -1]


def test_a_number_added_to_a_square_system_warns():
    with pytest.warns(UserWarning, match=r"every entry.*np\.eye\(2\)"):
        assert (1 - LOOP).nominal.D.tolist() == [[1, 1], [1, 1]]
    assert (I - LOOP).nominal.D.tolist() == I.tolist()
    assert sum([LOOP, LOOP]).nstates == 4


def test_a_stated_box_replaces_an_inherited_ball():
    a, b = P("a", 0, plusminus=1), P("b", 0, plusminus=1)
    ball = rl.uss([[-1.5 + a + b]], region="ball")
    result = rl.stability_margin(rl.uss(ball, region="box"))
    assert result.verdict == "unstable" and result.lower <= 0.75 <= result.upper < 0.751
    assert rl.uss(ball).region == "ball"


def test_a_stated_time_base_is_never_dropped():
    discrete = rl.uss([[-2]], dt=0.1)
    assert rl.uss(discrete).dt == rl.polytopic([discrete, discrete]).dt == 0.1
    assert rl.uss(rl.uss([[-2]], dt=True), dt=0.5).dt == 0.5
    for build in (lambda: rl.uss(discrete, dt=0), lambda: rl.polytopic([discrete], dt=0)):
        with pytest.raises(rl.ModelError, match="mixed time bases"):
            build()


def test_two_blocks_in_series_close_their_gap():
    d, e = rl.NormBounded("d", 1, 0.5), rl.NormBounded("e", 1, 0.5)
    result = rl.stability_margin(rl.uss([[-1]], 1 + d, 1 + e).feedback(1))
    assert result.lower <= math.sqrt(8) <= result.upper and result.converged
    assert result.verify(exact=True)


def test_three_blocks_in_series_with_denominators_match_parameters():
    m = P("m", 2, percent=10)

    def margin(a, b, c):
        A = [[-1 - (1 + a) / m * (1 + b) * (2 + c) / m]]
        return rl.stability_margin(rl.uss(A), tol=0.05)

    blocks = margin(*(rl.NormBounded(name, 1, 0.5) for name in "abc"))
    scalars = margin(*(P(name, 0, plusminus=0.5) for name in "abc"))
    assert blocks.converged and blocks.lower <= scalars.upper and scalars.lower <= blocks.upper


FIRST, SECOND = rl.NormBounded("first", 2), rl.NormBounded("second", 2)


@pytest.mark.parametrize("product", [FIRST @ SECOND, FIRST @ FIRST.T, FIRST @ FIRST])
def test_every_analysis_takes_a_product_of_blocks(product):
    system = rl.uss(product - 4 * I, I)  # the worst product is the identity
    for ask, value in ((rl.stability_margin, 2), (rl.decay_rate, 3), (rl.worst_case_gain, 1 / 3)):
        result = ask(system)
        assert result.lower <= value <= result.upper and result.converged and result.verify()
    assert rl.max_rate(system).lower == math.inf
    period = rl.max_sampling_period(system, I, tol=0.5, time_limit=2)
    assert period.verify()


def test_numpy_functions_of_a_parameter_say_what_to_do():
    k = P("k", 1, percent=10)
    with pytest.raises(rl.ModelError, match=r"np\.sqrt.*parameter of its own") as caught:
        np.sqrt(k)
    assert isinstance(caught.value, TypeError)
    A = np.zeros((2, 2))
    with pytest.raises(rl.ModelError, match="dtype=object"):
        A += k
    with pytest.raises(ValueError) as caught:  # NumPy puts its own error round ours
        A[0, 1] = k
    assert "dtype=object" in str(caught.value.__cause__ or caught.value)
    assert np.multiply(I, k).at(k=2).tolist() == (2 * I).tolist()


def test_masked_entries_are_refused():
    with pytest.raises(rl.ModelError, match="masked"):
        rl.uss(np.ma.array([[-1.0]], mask=[[True]]))


def test_outputs_that_cannot_apply_give_a_warning():
    for name in ("hinf_outputs", "cost_outputs"):
        with pytest.warns(UserWarning, match=f"{name} has no effect"):
            rl.state_feedback(rl.uss(1, 1, 1), **{name: [0]})


def test_a_static_gain_with_a_period_has_a_longest_period():
    result = rl.max_sampling_period(rl.utf(1, [1, 0]), ct.tf(4, 1, 0.1))
    assert result.lower <= 0.5 <= result.upper < 0.501


def test_a_large_connection_is_the_one_that_numpy_forms():
    rng, g = np.random.default_rng(0), rl.Parameter("g", 1, percent=30)
    A, B, C = (rng.normal(size=shape) for shape in ((320, 320), (320, 2), (2, 320)))
    loop = rl.uss(A, g * B, C).feedback(np.eye(2))
    assert np.allclose(loop.at(g=1.2).A, A - 1.2 * B @ C)
