"""The rate bounds against symbolic algebra, the paper's figures and a direct search."""

import itertools
import math

import numpy as np
import pytest
import sympy

import robust_lmi as rl
from robust_lmi import classic, examples
from robust_lmi.classic._mansour_anderson.bounds import _splitting
from robust_lmi.classic._mansour_anderson.second_order import lyapunov_slopes


def symbolic_pair(n, lead):
    a, b = sympy.symbols(f"a1:{n + 1}"), sympy.symbols(f"b1:{n + 1}")
    products = sympy.Matrix([[x * y for x in (*a[::-1], 1) for y in (*b[::-1], lead)]])
    entries = products * sympy.Matrix(_splitting(n).astype(int))
    return a, b, sympy.Matrix(n, n, entries[: n * n]), sympy.diag(*entries[n * n :])


def companion(a):
    return np.vstack([np.eye(len(a), k=1, dtype=int)[:-1], -np.array(a)[::-1]])


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("n", range(1, 6))
def test_both_constructions_solve_the_lyapunov_equation(n, lead):
    a, _, P, Q = symbolic_pair(n, lead)
    A, row = sympy.Matrix(companion(a)), sympy.Matrix([a[::-1]])
    assert (A.T * P + P * A + Q + 2 * lead * row.T * row).expand().is_zero_matrix


def test_the_third_order_matrices_are_those_of_the_paper():
    (a1, a2, a3), (b1, b2, b3), P, Q = symbolic_pair(3, 0)
    assert sympy.diag(b3 * a3, b2 * a2 - b1 * a3 - b3 * a1, b1 * a1 - b2) * 2 == Q
    assert list(P[:, 2]) == [b3, b2, b1]
    assert P[1, 1] == b1 * a2 + b2 * a1 - b3


def test_the_quadratic_construction():
    a1, a2, d = sympy.symbols("a1 a2 d")
    A = sympy.Matrix(companion([a1, a2]))
    P = sympy.Matrix([[a1**2 + d * a2**2 + a2, a1], [a1, d * a2 + 1]])
    assert (A.T * P + P * A + 2 * a1 * a2 * sympy.diag(1, d)).expand().is_zero_matrix
    assert lyapunov_slopes(a1, a2, d).tolist() == [P.diff(a1).tolist(), P.diff(a2).tolist()]


def test_section_five():
    box = examples.mansour_anderson_box()
    found = classic.mansour_anderson_second_order(box)
    assert (found.strictly_proper, found.biproper) == pytest.approx((8 / 3, 8 / 3), rel=1e-4)
    assert (found.quadratic, found.weighted) == pytest.approx((0.8769, 1.1979), abs=1e-4)
    assert (found.norm, found.corner_norm) == pytest.approx((4 / 11, 0.8))
    assert classic.mansour_anderson_second_order(box, ratio=1e-8).weighted < 1e-3


@pytest.mark.parametrize("construction", ["strictly-proper", "biproper"])
@pytest.mark.parametrize("n", [3, 4, 6])
def test_the_function_falls_between_the_corners_and_no_nearby_b_is_better(n, construction):
    rng, nominal = np.random.default_rng(n), np.poly(-np.arange(1.0, n + 1))[1:]
    model = rl.utf([1], [1, *rl.interval(0.95 * nominal, 1.05 * nominal)])
    found = classic.mansour_anderson(model, construction=construction)
    assert found.construction == construction
    assert found.certificate.verify(exact=n < 5)
    for _ in range(20):
        a, change = nominal * rng.uniform(0.95, 1.05, n), found.rate * rng.choice([-1, 1], n)
        P, A = found.lyapunov(a)[0], companion(a)
        units = np.outer(*[np.diag(P) ** -0.5] * 2)
        slope = A.T @ P + P @ A + found.lyapunov(a + change)[0] - P
        assert np.linalg.eigvalsh(P * units).min() > 0 > np.linalg.eigvalsh(slope * units).max()
    for step in np.exp(0.01 * rng.normal(size=(5, len(found.b)))):
        step[-n] = step.max()  # keeps the last entry of Q positive
        assert classic.mansour_anderson(model, b=found.b * step).rate < found.rate * 1.0001


def test_rates_are_those_of_the_parameters():
    q = rl.Parameter("q", bounds=(1, 2.5))
    doubled = rl.utf([1], [1, 2 * q, 2 * rl.Parameter("p", bounds=(1, 2.5))])
    assert classic.mansour_anderson(doubled).rate == pytest.approx(4 / 3, rel=1e-4)
    assert classic.mansour_anderson(rl.utf([1], [1, q])).rate == math.inf


def test_a_polytope_matches_the_same_segment_as_a_parameter():
    t = rl.Parameter("t", bounds=(0, 1))
    segment = classic.mansour_anderson(rl.utf([1], [1, 1 + t, 1 + 4 * t]))
    hull = classic.mansour_anderson(rl.polytopic([companion([1, 1]), companion([2, 5])]))
    assert hull.rate == pytest.approx(segment.rate, rel=1e-4)


def test_a_box_with_an_unstable_corner_gets_no_rate():
    low, high = [1, 1, 0.5], [2, 2, 1.5]
    corners = itertools.product(*zip(low, high, strict=True))
    assert max(np.roots([1, *corner]).real.max() for corner in corners) > 0
    with pytest.raises(rl.MethodError, match="no polynomial b"):
        classic.mansour_anderson(rl.utf([1], [1, *rl.interval(low, high)]))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (examples.mass_spring_damper(), {}, "leading coefficient"),
        (examples.doyle_lqg(), {}, "companion"),
        (examples.mansour_anderson_box(), {"b": [1]}, "positive coefficients"),
        (examples.mansour_anderson_box(), {"b": [1, 3]}, "this b"),
        (examples.mansour_anderson_box(), {"construction": "a"}, "unknown construction"),
    ],
)
def test_bad_input_names_its_cause(model, options, message):
    with pytest.raises(rl.ModelError, match=message):
        classic.mansour_anderson(model, **options)
