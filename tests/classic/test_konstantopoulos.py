"""The discrete-time bounds, their region and the BFGS design."""

import numpy as np
import pytest
from scipy.integrate import dblquad

import robust_lmi as rl
from robust_lmi import classic, examples
from robust_lmi._analysis.proofs import PROOFS
from robust_lmi._budget import Budget
from robust_lmi.classic._konstantopoulos_antsaklis.design import Index

A = np.array([[0.5, 0.4, 0], [-0.2, 0.3, 0.1], [0.1, 0, -0.4]])
B = np.array([[1, 0], [0.5, 1], [0, -0.3]])
C = np.array([[1, 0.2, 0], [0, 1, 2]])
GAIN = np.array([[0.2, 0.05], [-0.1, 0.03]])


def plant(uncertain, structured):
    rng, matrices = np.random.default_rng(0), {"A": A, "B": B, "C": C}
    for name in uncertain:
        shape = matrices[name].shape
        change = rl.NormBounded(f"d{name}", shape)
        if structured:
            change = rl.Parameter("q", 0, plusminus=0.5) * rng.normal(size=shape)
        matrices[name] = matrices[name] + change
    return rl.uss(*matrices.values(), dt=1)


def test_the_printed_constants_and_the_best_ones():
    model, Z = (
        examples.konstantopoulos_antsaklis_unstructured(),
        [[2.0399, -0.2037], [-0.2037, 1.4586]],
    )
    for options in ({"Z": Z, "alpha": 0.2702}, {"Z": Z}, {"alpha": 3}, {"Q": 1e-6}):
        found = classic.konstantopoulos_antsaklis(model, **options)
        assert (found.unstructured, found.structured) == (pytest.approx(0.6787, abs=5e-5), None)
    assert classic.konstantopoulos_antsaklis(model, Z=Z, alpha=1e-3).unstructured == 0
    model, Z = (
        examples.konstantopoulos_antsaklis_structured(),
        [[1.3462, -0.1184], [-0.1184, 0.8786]],
    )
    found = classic.konstantopoulos_antsaklis(model, Z=Z, alpha=0.4)
    assert found.structured == pytest.approx(0.0621, abs=1e-4)


def test_no_other_constants_beat_the_best():
    rng, model = np.random.default_rng(1), rl.uss(A, dt=1)
    best = classic.konstantopoulos_antsaklis(model)
    for root in np.linalg.cholesky(best.Z) + 0.05 * rng.normal(size=(10, 3, 3)):
        other = classic.konstantopoulos_antsaklis(model, Z=root @ root.T)
        assert 0 < other.unstructured <= best.unstructured
    members = A + best.unstructured * np.linalg.qr(rng.normal(size=(200, 3, 3))).Q
    assert np.linalg.eigvalsh(members.swapaxes(1, 2) @ best.P @ members - best.P).max() < 0


def test_the_volume_is_the_integral_of_the_region():
    region = classic.perturbation_region(plant("", False), GAIN)
    (a, b, c), d = region.weights, region.bound
    volume, _ = dblquad(
        lambda z, y: d - a * y - b * z - c * y * z, 0, d / a, 0, lambda y: (d - a * y) / (b + c * y)
    )
    assert region.volume == pytest.approx(volume)
    assert region.contains(dB=0.99 * region.limit_B)
    assert not region.contains(dA=d / 2, dC=0.51 * region.limit_C)


def test_the_certificate_covers_the_product_of_changes_in_B_and_C():
    model, rng = plant("ABC", False), np.random.default_rng(2)
    certificate = PROOFS["konstantopoulos-antsaklis"].prove(model.feedback(GAIN), 1e3, Budget())
    region, scale = classic.perturbation_region(model, GAIN), certificate.scale
    assert certificate.verify(exact=True)
    assert not region.contains(*[scale * 1.001] * 3)
    for _ in range(100):
        dA, dB, dC = (scale * np.linalg.qr(rng.normal(size=(3, k))).Q for k in (3, 2, 2))
        assert abs(np.linalg.eigvals(A + dA - (B + dB) @ GAIN @ (C + dC.T))).max() < 1


CASES = [(names, False) for names in ("A", "B", "C", "AB", "AC", "ABC")]
CASES += [(names, True) for names in ("A", "AB", "AC")]


@pytest.mark.parametrize(("uncertain", "structured"), CASES)
@pytest.mark.parametrize(("order", "lqr"), [(0, None), (0, (1, 0.5, 2)), (1, (1, 0.5, 2))])
def test_the_gradient_matches_differences(uncertain, structured, order, lqr):
    index = Index(plant(uncertain, structured), order, 0.7, 0.4, lqr)
    K = 0.1 * np.random.default_rng(3).normal(size=(2 + order, 2 + order))
    steps = 1e-6 * np.eye(K.size).reshape(-1, *K.shape)
    differences = [(index(K + step)[0] - index(K - step)[0]) / 2e-6 for step in steps]
    assert index(K)[1].ravel() == pytest.approx(differences, rel=1e-5, abs=1e-6)


def test_each_case_has_the_gain_term_of_the_paper():
    def term(uncertain, structured=False):
        indices = (Index(plant(names, structured), 0, 1, 1, None) for names in (uncertain, "A"))
        return np.subtract(*(index(GAIN)[0] for index in indices))

    expected = [np.sum(M**2) for M in (GAIN @ C, B @ GAIN, GAIN)]
    assert [term("AB"), term("AC"), term("ABC")] == pytest.approx(expected)
    closed = plant("AB", True).feedback(GAIN)
    assert term("AB", True) == pytest.approx(np.sum((closed.at(q=0.5).A - closed.nominal.A) ** 2))


@pytest.mark.parametrize(("lqr", "cost"), [(None, 0), ((1, 1, 1), 1.25)])
def test_the_scalar_example(lqr, cost):
    model = examples.konstantopoulos_antsaklis_scalar()
    design = classic.konstantopoulos_antsaklis_design(model, Q=1.3, Z=0.6, lqr=lqr, start=-0.1)
    found = design.K.item(), design.bounds.unstructured, design.robustness_cost, design.lqr_cost
    assert found == pytest.approx((0.5, 1, 1.69, cost), abs=1e-5)


def test_the_aircraft_design_is_stationary_and_its_lqr_term_reproduces():
    model, lqr = examples.konstantopoulos_antsaklis_aircraft(), (0.1, 0.01, 0.1)
    index = Index(model, 0, 0.01, 0.01, lqr)
    printed = np.array([[0.0672, 0.1988, -1.4512, -0.9723], [1.9253, -0.0895, -0.0590, -0.0641]])
    assert index.terms(printed)[1] == pytest.approx(0.0932, abs=5e-5)
    design = classic.konstantopoulos_antsaklis_design(model, Q=0.01, Z=0.01, lqr=lqr)
    assert abs(index(design.K)[1]).max() < 1e-6
    assert design.robustness_cost + design.lqr_cost <= index(printed)[0]


def test_a_dynamic_controller_is_found_where_no_gain_exists():
    model = rl.utf([1], [1, -3, 2.5], dt=1)  # no gain changes the sum of the poles
    with pytest.raises(rl.InfeasibleError, match="raise the order"):
        classic.konstantopoulos_antsaklis_design(model)
    design = classic.konstantopoulos_antsaklis_design(model, order=1)
    assert abs(model.feedback(design.controller).nominal.poles()).max() < 1
    again = classic.konstantopoulos_antsaklis_design(model, order=1, start=design.controller)
    assert again.robustness_cost == pytest.approx(design.robustness_cost)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (examples.mass_spring_damper(), {}, "discrete time"),
        (examples.de_oliveira(), {}, "needs an input"),
        (rl.uss(0.5, 1, 1, 1, dt=1), {}, "D = 0"),
        (plant("BC", True), {}, "one of B and C"),
        (plant("A", False), {"Z": np.diag([1, -1, 1])}, "positive definite"),
        (plant("A", False), {"Q": np.eye(2)}, "shape"),
        (plant("A", False), {"lqr": (1, 1)}, "X0"),
        (plant("A", False), {"start": 9 * np.eye(2)}, "stabilises"),
    ],
)
def test_bad_input_names_its_cause(model, options, message):
    with pytest.raises(rl.ModelError, match=message):
        classic.konstantopoulos_antsaklis_design(model, **options)
