"""Models from the literature, with known answers. Gains are for ``u = -K y``."""

from __future__ import annotations

import math

import numpy as np

from ._model.factories import polytopic, uss, utf
from ._model.parameters import NormBounded, Parameter
from ._model.sampled import SampledDataSystem, sampled_data
from ._model.system import UncertainSystem, UncertainTransferFunction
from ._numerics.validation import choice, positive_number
from .classic._bernstein_hollot.redesign import redesign_gain

__all__ = [
    "ackermann_island",
    "bernstein_hollot_loop",
    "bernstein_hollot_plant",
    "de_gaston_safonov",
    "de_oliveira",
    "de_oliveira_plant",
    "doyle_lqg",
    "hoagg_bernstein_oscillator",
    "hoagg_bernstein_scalar",
    "konstantopoulos_antsaklis_aircraft",
    "konstantopoulos_antsaklis_head_box",
    "konstantopoulos_antsaklis_scalar",
    "konstantopoulos_antsaklis_structured",
    "konstantopoulos_antsaklis_unstructured",
    "mansour_anderson_box",
    "mass_spring_damper",
    "parrilo_jadbabaie",
    "qiu_radius",
    "rate_limited_oscillator",
    "rern_kabamba_bernstein",
    "rolmip_two_masses",
    "satellite",
    "two_mass_spring",
    "varying_sampling",
    "zelentsovsky",
]

_KOLLA = ((0.2, 0.3), (0.1, -0.15))  # the matrix of Kolla, Yedavalli and Farison (1989)


def _unit(name: str) -> Parameter:
    return Parameter(name, 0, plusminus=1)


def mass_spring_damper() -> UncertainSystem:
    """``m x'' + c x' + k x = u``, from force to position. `m`, `c` and `k` are uncertain."""
    m = Parameter("m", 1.0, percent=20)
    c = Parameter("c", 0.2, percent=50)
    k = Parameter("k", 2.0, percent=30)
    return uss([[0, 1], [-k / m, -c / m]], [[0], [1 / m]], [[1, 0]])


def rern_kabamba_bernstein(region: str = "box") -> UncertainSystem:
    """The first example of Rern, Kabamba and Bernstein: stable just if q1 < 1.75 and q2 < 3."""
    q1, q2 = _unit("q1"), _unit("q2")
    return uss([[q1 - 2, 0, q1 - 1], [0, q2 - 3, 0], [q1 - 1, q2 - 1, q1 - 4]], region=region)


def bernstein_hollot_plant(sigma: float = 0.5) -> UncertainSystem:
    """The plant of Bernstein and Hollot (1989), whose first input gain loses from 0 to `sigma`."""
    loss = Parameter("sigma", 0, bounds=(0, sigma))
    return uss([[-1, 0], [0, -2]], [[1 - loss], [1]])


def bernstein_hollot_loop(
    sigma: float = 0.5, r: float = 0.008, period: float = 0.1
) -> SampledDataSystem:
    """That plant under its LQ regulator with control weight `r`, redesigned for sampling."""
    plant = bernstein_hollot_plant(sigma)
    q = math.sqrt(4 + 1 / positive_number(r, "r"))
    root = math.sqrt(5 + 2 * q)
    K = redesign_gain(plant, [[1 + q - root, 2 * root - q - 4]], period)
    return sampled_data(plant, K, period)


def _second_order(a1: tuple[float, float], a2: tuple[float, float], rate: float) -> UncertainSystem:
    damping, stiffness = (
        Parameter("a1", bounds=a1, rate=rate),
        Parameter("a2", bounds=a2, rate=rate),
    )
    return uss([[0, 1], [-stiffness, -damping]])


def mansour_anderson_box(rate: float = 0) -> UncertainSystem:
    """``y'' + a1 y' + a2 y = 0`` with both in [2, 5] (Mansour and Anderson, section 5)."""
    return _second_order((2, 5), (2, 5), rate)


def rate_limited_oscillator(rate: float = 0) -> UncertainSystem:
    """The same equation with a1 in [0.5, 2] and a2 in [1, 10]. A rate of 4.4 destabilises it."""
    return _second_order((0.5, 2), (1, 10), rate)


def hoagg_bernstein_scalar() -> UncertainTransferFunction:
    """``b0 / (z + a0)``, both within 20% (Hoagg and Bernstein, example 6.1)."""
    a0, b0 = Parameter("a0", 2.0, plusminus=0.4), Parameter("b0", 3.0, plusminus=0.6)
    return utf([b0], [1, a0], dt=1)


def hoagg_bernstein_oscillator() -> UncertainTransferFunction:
    """``(b1 z + b0) / (z^2 - 2 z + a0)`` (Hoagg and Bernstein, example 6.2)."""
    a0 = Parameter("a0", 1.2025, plusminus=0.1)
    b1, b0 = Parameter("b1", 2.0, plusminus=1), Parameter("b0", 4.0, plusminus=2)
    return utf([b1, b0], [1, -2, a0], dt=0.01)


def konstantopoulos_antsaklis_unstructured() -> UncertainSystem:
    """Example 2.1 of Konstantopoulos and Antsaklis (1996). The margin is 0.7144."""
    return uss(np.array(_KOLLA) + NormBounded("dA", 2), dt=1)


def konstantopoulos_antsaklis_structured() -> UncertainSystem:
    """Their example 2.2: three parameters in a ball. The margin is about 0.0783."""
    directions = np.array([[[10, 0.1], [-1, 5]], [[-0.5, 9], [0, -3]], [[1, 0.6], [1, 0.3]]])
    change = sum(_unit(f"theta{i}") * A for i, A in enumerate(directions, 1))
    return uss(np.array(_KOLLA) + change, dt=1, region="ball")


def konstantopoulos_antsaklis_scalar() -> UncertainSystem:
    """Their example 5.1: ``x+ = (0.5 + dA) x + u``. The best gain is 0.5, with margin 1."""
    return uss(0.5 + NormBounded("dA", 1), [[1]], dt=1)


def konstantopoulos_antsaklis_aircraft() -> UncertainSystem:
    """Their example 5.2: longitudinal flight, sampled at 0.5 s, with two parameters in a ball."""
    A = np.array(
        [
            [0.9692, 0.0283, -0.0112, -0.0842],
            [-0.1302, 0.6469, 0.3584, 0.0059],
            [-0.0086, -0.2126, 0.5644, 0.0007],
            [-0.0041, -0.0621, 0.3873, 1.0001],
        ]
    )
    A1 = np.array([[0.1, 0.15, 0, 0], [0.05, 0, 0.1, 0], [0, 0, 0, 0], [0.1, 0, 0, 0.05]])
    A2 = np.array([[0, 0, 0, 0.05], [0, -0.1, 0, 0], [0, 0, 0, 0.05], [0, 0, 0.05, 0]])
    B = [[0.0017, 0.4924], [-0.1385, -0.0344], [-0.4266, -0.0041], [-0.1170, -0.0009]]
    return uss(A + _unit("kappa1") * A1 + _unit("kappa2") * A2, B, dt=0.5, region="ball")


def konstantopoulos_antsaklis_head_box(uncertain: str = "AB") -> UncertainSystem:
    """Their example 5.3: a paper machine's head box, with blocks on ``"AB"`` or on ``"A"`` only."""
    A = np.array([[0.9607, 0.0196, 0.1776], [-0.0098, 0.9999, -0.0009], [0, 0, 0.8187]])
    B = np.array([[0.0185, 0.1974], [-0.0001, 0.1390], [0.1813, 0]])
    dB = NormBounded("dB", (3, 2)) if choice(uncertain, ("A", "AB"), "uncertain") == "AB" else 0
    return uss(A + NormBounded("dA", 3), B + dB, dt=0.2)


def de_gaston_safonov() -> UncertainSystem:
    """The loop of de Gaston and Safonov (1988), with an uncertain gain and poles. Margin 3.4174."""
    d1, d2, d3 = (Parameter(f"d{i}", 0, plusminus=i / 10) for i in (1, 2, 3))
    lead = utf([800 * (1 + d1), 1600 * (1 + d1)], [1, 10, 0])
    return (utf([1], [1, 4 + d2]) * utf([1], [1, 6 + d3]) * lead).feedback(1)


def ackermann_island() -> UncertainTransferFunction:
    """Ackermann's cubic: stable on each edge of its box, but not inside. Margin 3/11."""
    q1, q2 = Parameter("q1", bounds=(0.3, 2.5)), Parameter("q2", bounds=(0, 1.7))
    return utf([1], [1, q1 + q2 + 1, q1 + q2 + 3, 1.01 + 6 * q1 + 6 * q2 + 2 * q1 * q2])


def doyle_lqg() -> UncertainSystem:
    """The LQG loop of Doyle (1978), with input gain ``1 + q``. Stable for q in (-0.07025, 0.01)."""
    A, B, C = np.array([[1, 1], [0, 1]]), np.array([[0], [1]]), np.array([[1, 0]])
    K, L = np.array([[10, 10]]), np.array([[10], [10]])
    return uss(A, B * (1 + _unit("q")), C).feedback(uss(A - B @ K - L @ C, L, K))


def de_oliveira() -> UncertainSystem:
    """De Oliveira, Bernussou and Geromel (1999). Margin 0.4620; quadratic margin 0.4279."""
    d = _unit("d")
    A = [[0.8, -0.25, 0, 1], [1, 0, 0, 0], [0.8 * d, -0.5 * d, 0.2, 0.03 + d], [0, 0, 1, 0]]
    return uss(A, dt=1)


def de_oliveira_plant(d: float = 1) -> UncertainSystem:
    """That system with its parameter within `d`, and the input ``[b; 0; 1 - b; 0]``, b in [0, 1].

    One gain covers ``d = 0.5282`` with a common Lyapunov matrix, and 0.8892 with slack variables.
    """
    q, b = Parameter("d", 0, plusminus=d), Parameter("b", bounds=(0, 1))
    A = [[0.8, -0.25, 0, 1], [1, 0, 0, 0], [0.8 * q, -0.5 * q, 0.2, 0.03 + q], [0, 0, 1, 0]]
    return uss(A, [[b], [0], [1 - b], [0]], dt=1)


def qiu_radius(rate: float = 0) -> UncertainSystem:
    """A real 2 by 2 block, after Qiu and others (1995). Margin 0.5141; quadratic margin 0.3914."""
    A = np.array(
        [[79, 20, -30, -20], [-41, -12, 17, 13], [167, 40, -60, -38], [33.5, 9, -14.5, -11]]
    )
    B = np.array([[0.219, 0.9347], [0.047, 0.3835], [0.6789, 0.5194], [0.6793, 0.831]])
    C = np.array([[0.0346, 0.5297, 0.0077, 0.0668], [0.0535, 0.6711, 0.3834, 0.4175]])
    return uss(A + B @ NormBounded("delta", 2, rate=rate) @ C)


def zelentsovsky() -> UncertainSystem:
    """A stiffness that varies freely (Zelentsovsky 1994). Margin 6.9851; quadratic 3.8284."""
    return uss([[0, 1], [-2 - Parameter("k", 0, bounds=(0, 1), rate=math.inf), -1]])


def parrilo_jadbabaie(g: float = 9.1) -> UncertainSystem:
    """Free switching among three matrices, each divided by `g` (Parrilo and Jadbabaie 2008).

    It is unstable at 8.9 and stable at 9.1, but quadratically stable only above 9.761.
    """
    modes = np.array(
        [
            [[0, 1, 7, 4], [1, 6, -2, -3], [-1, -1, -2, -6], [3, 0, 9, 1]],
            [[-3, 3, 0, -2], [-2, 1, 4, 9], [4, -3, 1, 1], [1, -5, -1, -2]],
            [[1, 4, 5, 10], [0, 5, 1, -4], [0, -1, 4, 6], [-1, 5, 0, 1]],
        ]
    )
    return polytopic(list(modes / positive_number(g, "g")), dt=1, rate=math.inf, name="mode")


def varying_sampling(period: float | tuple[float, float] = (0.01, 1.7)) -> SampledDataSystem:
    """A motor under ``K = [3.75, 11.5]``, a standard test of sampled-data methods.

    The longest stable period is 1.7294, also when intervals vary from 0.01 upwards.
    """
    return sampled_data(uss([[0, 1], [0, -0.1]], [[0], [0.1]]), [[3.75, 11.5]], period)


def rolmip_two_masses() -> UncertainSystem:
    """The two masses of the ROLMIP manual. H-infinity gain 1.0108; quadratic bound 2.8429."""
    t1, t2 = Parameter("t1", bounds=(2 / 3, 2)), Parameter("t2", bounds=(0.8, 4 / 3))
    t3 = Parameter("t3", bounds=(1, 3))
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-2 * t1, t1, -t1 * t3, 0], [t2, -t2, 0, -t2 * t3]]
    return uss(A, [[0], [0], [t1], [0]], [[0, 1, 0, 0]])


def satellite() -> UncertainSystem:
    """The satellite of MATLAB's ``msfsyn`` example.

    The inputs are ``[w, u]``, a disturbance and the control, and the outputs ``[x1, x2, u]``.
    """
    k, f = Parameter("k", bounds=(0.09, 0.4)), Parameter("f", bounds=(0.0038, 0.04))
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k, k, -f, f], [10 * k, -10 * k, 10 * f, -10 * f]]
    C, D = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]], [[0, 0], [0, 0], [0, 1]]
    return uss(A, [[0, 0], [0, 0], [1, 1], [0, 0]], C, D)


def two_mass_spring() -> UncertainSystem:
    """The ACC benchmark: force on one mass, position of the other. No static gain stabilises it."""
    k = Parameter("k", bounds=(0.5, 2))
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k, k, 0, 0], [k, -k, 0, 0]]
    return uss(A, [[0], [0], [1], [0]], [[0, 1, 0, 0]])
