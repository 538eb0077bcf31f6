"""Vertices, cones, realisations and Taylor models against the members that they enclose."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from oracles import members_within, random_system

import robust_lmi as rl
from robust_lmi._numerics.arithmetic import balls, floats
from robust_lmi._numerics.polynomial import Polynomial
from robust_lmi._proofs.domain.rounded_sets import cone_edges, hull
from robust_lmi._proofs.domain.subdomain import Subdomain, covers
from robust_lmi._proofs.domain.taylor import Taylor
from robust_lmi._proofs.lmi.realisation import realise


def in_hull(point, vertices):
    equations = np.vstack([vertices.T, np.ones(len(vertices))])
    return scipy.optimize.nnls(equations, np.append(point, 1))[1] < 1e-9


@pytest.mark.parametrize("kind", ["affine", "rational", "polytope", "ball"])
def test_vertices_enclose_every_member(kind):
    system = random_system(kind, 0)
    vertices = np.array([vertex.A.ravel() for vertex in rl.lmi.vertices(system, 1.5)])
    assert all(in_hull(member.A.ravel(), vertices) for member in members_within(system, 1.5, 20))
    assert not all(in_hull(m.A.ravel(), vertices) for m in members_within(system, 1.9, 20))


def test_a_multi_affine_model_has_just_its_corners():
    a, b = rl.interval([1, 3], [2, 5])
    assert sorted(v.A.item() for v in rl.lmi.vertices(rl.uss(a * b))) == [3, 5, 6, 10]


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_hull_of_a_lopsided_ball_reaches_as_far_in_every_direction(size):
    parameters = [rl.Parameter(f"q{i}", 0, bounds=(-1, 1 + i)) for i in range(size)]
    space = rl.uss(sum(parameters), region="ball")._space
    factor = hull(space.scalars, "ball", 3000)
    directions = np.random.default_rng(0).normal(size=(2000, size))
    reach = (directions @ factor.vertices(floats, *factor.arguments).T).max(axis=1)
    ratios = reach / (space.extreme(directions) * directions).sum(axis=1)
    assert ratios.min() >= 1 and ratios.max() < 1.1


def test_a_cone_holds_its_share_of_the_sphere():
    directions = np.array([[1, 0, 0], [0.5, 0.5, 0], [0.25, 0.25, 0.5]])
    edges, radii = cone_edges(directions, np.array([0.5, 1]), "ball", floats)
    corners = np.vstack([radii[0] * edges, radii[1] * edges])
    for ray in np.random.default_rng(0).dirichlet(np.ones(3), 50) @ directions:
        assert all(in_hull(r * ray / np.linalg.norm(ray), corners) for r in (0.5, 1))


def test_a_cover_needs_both_halves_of_every_cut():
    left, right = (("a", 0, 1, 0),), (("a", 0, 1, 1),)
    low, high = (("b", 0, 1, 0),), (("b", 0, 1, 1),)
    assert covers([()]) and covers([left, right + low, right + high])
    assert not (covers([]) or covers([left, right + low]) or covers([left, high]))


@pytest.mark.parametrize("kind", ["affine", "rational"])
def test_a_realisation_closes_to_the_model(kind):
    system, u = random_system(kind, 0), {"p": 0.3, "q": -0.8}
    subdomain = Subdomain(system, system.parameters, 1.0, (), floats)
    M, channels = realise(system.A._lft, subdomain)
    Delta = np.diag(np.concatenate([[u[n]] * len(c.w) for n, c in zip(u, channels, strict=True)]))
    closed = M[:3, :3] + M[:3, 3:] @ np.linalg.solve(
        np.eye(len(Delta)) - Delta @ M[3:, 3:], Delta @ M[3:, :3]
    )
    np.testing.assert_allclose(closed, system.at(p=-0.25 + 0.75 * 0.3, q=-0.8).A, atol=1e-12)


def test_the_taylor_model_encloses_the_exponential():
    m = rl.Parameter("m", 1, percent=20)
    system, h = rl.uss([[0, 1], [-30 / m, -0.5 / m]]), 0.3
    subdomain, taylor = Subdomain(system, ["m"], 1.0, (), balls), Taylor(4, balls)
    F = taylor.quotient(*subdomain.fraction(system.A._lft.core))
    rate = taylor.mean_rate(F, Polynomial.constant(balls([[h]])))
    radius = rate.coefficients.rad.sum(axis=0)
    for u in np.linspace(-1, 1, 9):
        exact = (scipy.linalg.expm(system.at(m=1 + 0.2 * u).A * h) - np.eye(2)) / h
        value = np.tensordot([u ** len(each) for each in rate.monomials], rate.coefficients.mid, 1)
        assert (abs(value - exact) <= radius).all()
    assert radius.max() < 0.1
