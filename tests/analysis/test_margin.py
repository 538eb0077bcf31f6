"""Margins for constant parameters. Sources of the numbers are in `robust_lmi.examples`."""

import math

import numpy as np
import pytest
import scipy.signal
from oracles import (
    KINDS,
    assert_witness_is_unstable,
    excess,
    members_within,
    random_system,
    rescaled,
)

import robust_lmi as rl
from robust_lmi import examples

k = rl.Parameter("k", 1, percent=20)


def aircraft_loop():
    K = [[0.1089, 0.5016, -2.2162, -1.5402], [1.8981, -0.0748, -0.0317, 0.1342]]
    return examples.konstantopoulos_antsaklis_aircraft().feedback(K)


@pytest.mark.parametrize(
    "build, margin",
    [
        (examples.de_gaston_safonov, 3.4174),
        (examples.ackermann_island, 3 / 11),
        (examples.doyle_lqg, 0.01),
        (examples.de_oliveira, 0.4620),
        (examples.qiu_radius, 0.5141),
        (examples.rern_kabamba_bernstein, 1.75),
        (examples.konstantopoulos_antsaklis_unstructured, 0.7144),
        (aircraft_loop, 2.846),
    ],
)
def test_the_gap_closes_on_published_margins_in_any_units(build, margin):
    for system in (build(), rescaled(build(), 1e6)):
        result = rl.stability_margin(system)
        assert result.converged and result.upper - result.lower <= 1e-3 * result.upper
        assert result.upper == pytest.approx(margin, rel=2e-4)
        assert_witness_is_unstable(result)
    assert result.verify(exact=True)


@pytest.mark.parametrize("time", [1e-6, 1e6])
@pytest.mark.parametrize(
    "build, margin",
    [
        (examples.de_oliveira, 0.4279),
        (examples.qiu_radius, 0.3914),
        (examples.zelentsovsky, 3.8284),
    ],
)
def test_published_quadratic_margins_in_any_units(build, margin, time):
    result = rl.stability_margin(rescaled(build(), time), method="quadratic")
    assert result.lower == pytest.approx(margin, rel=1e-3) and result.method == "quadratic"


def test_the_quadratic_certificate_is_in_the_users_coordinates():
    system = examples.mass_spring_damper()
    result = rl.stability_margin(system, method="quadratic")
    P = result.certificate.P
    assert np.linalg.eigvalsh(P)[0] > 0 and result.verdict == "undecided"
    for member in members_within(system, result.lower):
        assert np.linalg.eigvalsh(member.A.T @ P + P @ member.A)[-1] < 0


@pytest.mark.parametrize("method", ["quadratic", "parameter-dependent"])
def test_stable_corners_do_not_hide_an_island(method):
    result = rl.stability_margin(examples.ackermann_island(), method=method)
    assert result.verdict == "unstable" and result.lower <= 3 / 11 <= result.upper < 0.2728


def test_a_tiny_island_is_found():
    a, b = rl.interval([-1, -1], [1, 1])
    result = rl.stability_margin(rl.uss(1e-8 - (a - 0.37) ** 2 - (b + 0.61) ** 2))
    assert result.converged and result.upper == pytest.approx(0.6099, rel=1e-5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_no_member_inside_the_proof_is_unstable_and_the_witness_is(kind, seed):
    system = random_system(kind, seed)
    result = rl.stability_margin(system, max_scale=50)
    assert result.lower > 0 and (result.converged or kind == "mixed") and result.verify()
    assert max(map(excess, members_within(system, result.lower))) < 0
    assert_witness_is_unstable(result)


def test_a_lightly_damped_model_converges():
    m = rl.Parameter("m", 1, percent=20)
    result = rl.stability_margin(rl.uss([[0, 1], [-k / m, -2e-6 / m]]))
    assert result.converged and result.upper == pytest.approx(5, rel=1e-5)


def test_a_polytope_with_a_block_gets_a_bracket():
    corners = rl.polytopic([[[-1, 1], [-1, 0]], [[-1, 2], [-1, -0.5]]])
    result = rl.stability_margin(rl.uss(corners.A + rl.NormBounded("delta", 2, 0.3)))
    assert 0.7 * result.upper < result.lower and result.verify()


def test_a_ball_of_many_parameters_is_not_taken_for_its_box():
    q = rl.interval([-0.1] * 9, [0.1] * 9)
    result = rl.stability_margin(rl.uss([[0, 1], [-1, sum(q) - 1]], region="ball"))
    assert result.converged and result.upper == pytest.approx(10 / 3, rel=1e-4)
    assert result.verify(exact=True)


def test_an_interval_matrix_needs_no_list_of_its_vertices():
    A = np.ones((5, 5)) - 10 * np.eye(5)  # all of the set is Metzler, so its top corner is worst
    result = rl.stability_margin(rl.uss(rl.interval(A - 0.2, A + 0.2)))
    assert result.converged and result.upper == pytest.approx(5, rel=1e-5)
    assert result.verify(exact=True)


def test_a_chain_of_masses_is_proved_by_multipliers(without_frequency):
    m, springs, dampers = (rl.interval([0.9 * v] * 4, [1.1 * v] * 4) for v in (1, 1, 0.1))
    stretch, top, bottom = np.eye(4) - np.eye(4, k=-1), np.eye(8)[:4], np.eye(8)[4:]
    force = stretch.T @ (springs[:, None] * (stretch @ top) + dampers[:, None] * (stretch @ bottom))
    result = rl.stability_margin(
        rl.uss(top.T @ bottom - bottom.T @ (force / m[:, None])), max_scale=5
    )
    assert result.lower == 5 and result.method == "popov" and result.verify()


@pytest.mark.parametrize(
    "system, margin",
    [
        (rl.uss([[-1]], [[1 / k]]), 5),
        (rl.uss(-k / k), 5),
        (rl.uss(-1 / (k - 0.3) ** 2), 3.5),
        (rl.utf([1], [k, 1, 1]), 5),
        (rl.uss(-1, 1, 1, rl.NormBounded("d", 1, 0.2)).feedback(1), 5),
    ],
)
def test_an_ill_posed_member_ends_the_margin(system, margin):
    result = rl.stability_margin(system)
    assert result.converged and result.upper == pytest.approx(margin, rel=1e-5)
    assert_witness_is_unstable(result)


@pytest.mark.parametrize(
    "A", [lambda q: [[0, 1], [-q, -1]], lambda q: [[0, 1], [-1, -q]], lambda q: -1 / q]
)
def test_a_marginal_member_on_the_edge_of_the_set_is_unstable(A):
    result = rl.stability_margin(rl.uss(A(rl.Parameter("q", bounds=(0, 0.6)))))
    assert (result.verdict, result.upper, result.witness.values) == ("unstable", 1, {"q": 0})


@pytest.mark.parametrize("A", [[[0.1, 1], [0, -k]], [[0, 1], [-k, 0]], [[0]]])
def test_a_nominal_that_is_not_stable_has_no_margin(A):
    result = rl.stability_margin(rl.uss(A))
    assert (result.lower, result.upper, result.verdict) == (0, 0, "unstable")


@pytest.mark.parametrize(
    "system",
    [
        rl.uss([[-1, 2], [0, -3]]),
        rl.uss(rl.interval([[-1, 0], [0, -1]], [[-1, 0], [0, -1]])),
        rl.uss(-rl.Parameter("a", bounds=(1, 1))),
        rl.uss(-1 - rl.Parameter("a", 0, bounds=(0, 1))),
        rl.polytopic([-np.eye(2)]),
        rl.uss(np.eye(3, k=1) * k, dt=True),
        scipy.signal.lti([1], [1, 2, 1]),
    ],
)
def test_a_set_with_no_unstable_member_reaches_the_largest_scale(system):
    result = rl.stability_margin(system)
    assert (result.lower, result.upper, result.converged) == (1e3, math.inf, True)


@pytest.mark.parametrize("seconds", [0, 0.02])
def test_a_time_limit_leaves_a_valid_bracket(seconds):
    result = rl.stability_margin(aircraft_loop(), time_limit=seconds)
    assert result.lower <= 2.8457 <= result.upper and result.verify()


def test_ctrl_c_leaves_the_bracket_so_far(without_frequency):
    def interrupt(text):
        if "pieces" in text:
            raise KeyboardInterrupt

    result = rl.stability_margin(aircraft_loop(), progress=interrupt)
    assert result.stopped == "interrupt" and 2.6 < result.lower < 2.8 and result.verify()


def test_compare_lists_the_valid_methods_and_why_the_rest_are_not():
    table = rl.compare(examples.rern_kabamba_bernstein())
    assert table["guardian"].lower == pytest.approx(1.7149, rel=1e-3)
    assert all(row.lower <= table.margin.upper for row in table)
    assert "m-alpha" in table.refused and "guardian" in str(table)


def test_a_method_outside_its_assumptions_says_which_are_valid():
    with pytest.raises(rl.MethodError, match="Valid methods:.*'quadratic'"):
        rl.stability_margin(examples.zelentsovsky(), method="guardian")


@pytest.mark.parametrize(
    "option",
    [
        {"method": "quadric"},
        {"tol": 0},
        {"max_scale": -1},
        {"time_limit": -1},
        {"solver": "OSQP"},
        {"n_jobs": 0},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(rl.ModelError, match=next(iter(option))):
        rl.stability_margin(rl.uss(-k), **option)


def test_names_are_escaped_in_html():
    result = rl.stability_margin(rl.uss(-rl.Parameter("<b>", 1, percent=50)))
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_a_thin_tongue_of_instability_behind_a_slower_pole_is_found():
    # The first mode is unstable only for |a - 2 b - 0.3| < 0.002, and the last is slower.
    a, b = rl.Parameter("a", 0, plusminus=1), rl.Parameter("b", 0, plusminus=1)
    turn = 50 * (a - 2 * b - 0.3)
    A = [[-0.01, 0.1 + turn, 0], [0.1 - turn, -0.01, 0], [0, 0, -1e-6]]
    result = rl.stability_margin(rl.uss(A))
    half_width = (0.1**2 - 0.01**2) ** 0.5 / 50
    assert result.converged and result.upper == pytest.approx((0.3 - half_width) / 3, rel=1e-3)
    assert_witness_is_unstable(result)
