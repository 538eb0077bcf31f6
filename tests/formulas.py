"""The parameters and checks that the tests of formulas in s and z share."""

import numpy as np

import robust_lmi as rl

m, c = rl.Parameter("m", 3, percent=40), rl.Parameter("c", 1, percent=20)
k, d = rl.Parameter("k", 2, percent=30), rl.NormBounded("d", 1, 0.3)
VALUES = {"m": 2.2, "c": 1.1, "k": 2.5, "d": 0.2}
POINTS = 0.3 + 0.9j, -0.2 + 7j


def member(system, values=VALUES):
    return system.at(**{name: values[name] for name in system.parameters})


def assert_responds_as(system, expected, values=VALUES, rtol=1e-9):
    for point in POINTS:
        wanted = np.atleast_2d(expected(point))
        found = member(system, values)(point, squeeze=False)
        np.testing.assert_allclose(found, wanted, rtol=rtol, atol=rtol * abs(wanted).max())


def occurrences(system):
    return len(system._matrix._lft.occurrences)
