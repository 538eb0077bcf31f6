"""The stability conditions for a sampled-data loop."""

from __future__ import annotations

from collections.abc import Collection
from typing import cast

import numpy as np
import scipy.linalg

from ..._model.expression import Uncertain
from ..._model.family import Family
from ..._model.lft import NOT_MULTIPLIED_OUT
from ..._model.sampled import SampledDataSystem
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import Array, lower_bound, magnitude, upper_bound
from ..._numerics.polynomial import Polynomial
from ..acceptance import ANY_RATE, Accepts
from ..claim import PERIODS, STABILITY, Claim
from ..domain.coordinates import LEADING, Coordinates
from ..domain.subdomain import PERIOD, Subdomain, Unprovable
from ..domain.taylor import Taylor
from ..lmi.forms import Inequality
from ..lmi.signals import selectors
from ..lmi.variables import positive_matrix
from .conditions import Conditions
from .members import flow_and_jump
from .template import Lyapunov, LyapunovTemplate, dependence

_CLOCK = "\0clock"


def exponential_conditions(
    system: SampledDataSystem,
    subdomain: Subdomain,
    names: Collection[str],
    template: LyapunovTemplate,
) -> list[Inequality]:
    """``Phi' P Phi < P`` for the enclosed step ``Phi``, with constant parameters and period.

    Where the piece reaches down to a period of zero, ``Phi = I + h Psi`` tends to the identity, and
    the condition is ``He(P Psi) + h Psi' P Psi < 0`` at the subdomain's longest ``h`` instead.
    """
    flow, jump, lift, n = system._flow._lft, system._jump._lft, subdomain.lift, system.nstates
    shortest, longest = system.period
    if system._is_implicit:
        raise Unprovable(NOT_MULTIPLIED_OUT)
    if system._space.time_varying or system._space.blocks or shortest < longest:
        raise Unprovable("the exponential is enclosed only for constant scalars and polytopes")
    h = subdomain.images.get(PERIOD) or Polynomial.constant(lift([[longest]]))
    variables = [*names, PERIOD] if h.degree() else names
    P = Lyapunov("P", n, dependence(subdomain, variables, template), subdomain)
    taylor = Taylor(4 if len(subdomain.factors) <= 2 else 3, lift)
    F, G = (taylor.quotient(*subdomain.fraction(part.core, LEADING)) for part in (flow, jump))
    Psi = taylor.cut(taylor.mean_rate(F, h)[:n, :] @ G)
    x, v = selectors([n, n])
    centre, half = h.coefficient(()), h.coefficient((PERIOD,))
    if lower_bound(centre - half * 2.0).item() > 0:
        Phi = G[:n, :] + taylor.cut(Psi * h)
        form = (x.T @ P.now @ x + v.T @ P.now @ v) * 0.5 + v.T @ P.now @ Phi @ x
    elif system.controller.nstates:
        raise Unprovable("a dynamic controller has no limit as the period goes to zero")
    else:
        most = upper_bound(centre + half).item()
        form = (v.T @ P.now @ (Psi @ x + lift(v) * 0.5)) * most - x.T @ P.now @ Psi @ x
    conditions = Conditions(subdomain, P, template)
    return conditions.positive() + conditions.require(form)


class HoldError(LyapunovTemplate):
    """``x' P(q) x`` for a sampled-data loop, taken as a continuous one with a small error."""

    kind = "hold"
    accepts = Accepts((Scalar, Simplex), ANY_RATE, (SampledDataSystem,), (STABILITY, PERIODS))

    def method(self, system: Family) -> str:
        return "small hold error"

    def inequalities(
        self, subdomain: Subdomain, matrix: Uncertain, names: Collection[str], claim: Claim
    ) -> list[Inequality]:
        return hold_conditions(cast(SampledDataSystem, subdomain.system), subdomain, names, self)

    def guess_from(
        self, system: Family, points: Array, period: float | None, coordinates: Coordinates
    ) -> tuple[Array, bool]:
        flow, jump = flow_and_jump(cast(SampledDataSystem, system), points, coordinates)
        with np.errstate(all="ignore"):
            return flow[:, : system.nstates] @ jump, False


def hold_conditions(
    system: SampledDataSystem,
    subdomain: Subdomain,
    names: Collection[str],
    template: LyapunovTemplate,
) -> list[Inequality]:
    """The hold as a small error ``e`` in the control of the continuous loop.

    ``e`` is zero at a sample, so over an interval of at most ``h`` its energy is at most
    ``(2 h / pi)^2`` times that of its rate ``z`` (Wirtinger's inequality), in any weight ``D``.
    So ``x' P x`` falls from sample to sample if
    ``d/dt (x' P x + e' Y e) + (2 h / pi)^2 z' D z - e' D e < 0``, however short the intervals.
    """
    flow, jump, n = system._flow._lft, system._jump._lft, system.nstates
    moving = {name for element in system._space.time_varying for name in element.variables}
    if system.controller.nstates or system._space.blocks or moving & jump.core.variables:
        raise Unprovable("the hold's error is bounded only for a constant gain and no blocks")
    h = subdomain.images.get(PERIOD)
    longest = system.period[1] if h is None else magnitude(h.coefficients).sum()
    bound = float(2 * longest / np.pi * (1 + 1e-12))
    (F, f), (J, j) = (subdomain.fraction(part.core, LEADING) for part in (flow, jump))
    controls = jump.shape[0] - n
    x, e, y = selectors([n, controls, controls])
    dx = F[:n, :] @ (J @ x + j * np.vstack([0 * x, e]))  # over f j
    z, d = -(J[n:, :] @ dx), f * j * j
    P = Lyapunov("P", n, dependence(subdomain, names, template, moving=False), subdomain)
    conditions = Conditions(subdomain, P, template)
    D, Y = (conditions.of(positive_matrix(name, controls)) for name in "DY")
    form = e.T @ D @ e * (d * 0.5) + y.T @ D @ (d * y * 0.5 + z * bound)
    form -= x.T @ P.now @ (dx * j) + e.T @ Y @ z
    return conditions.positive() + conditions.require(form) + conditions.require(Y)


def clock_conditions(
    system: SampledDataSystem,
    subdomain: Subdomain,
    names: Collection[str],
    template: LyapunovTemplate,
) -> list[Inequality]:
    """``V = s' P(t) s`` falls between samples and at each one (Briat 2013).

    ``s`` is the state with the held control and ``t`` the time since the last sample. No
    exponential appears, so the parameters and the intervals may vary in any way.
    """
    if PERIOD in subdomain.images:
        raise Unprovable("a clock needs the loop's own periods")
    lift, size = subdomain.lift, system._flow.shape[0]
    shortest, longest = system.period
    monomials = [
        tuple(sorted(monomial + (_CLOCK,) * power))
        for monomial in dependence(subdomain, names, template, moving=False)
        for power in range(template.power + 1)
    ]
    P = Lyapunov("V", size, monomials, subdomain)
    conditions = Conditions(subdomain, P, template)

    def at(clock: Polynomial) -> Polynomial:
        same = {name: Polynomial.monomial((name,)).map(lift) for name in P.stack.variables}
        return P.stack.substitute(same | {_CLOCK: clock}, lift)

    s = conditions.signals(system._flow._lft, "flow", [size], [size], [0])
    (x,), (dx,) = s.inputs, s.outputs
    ticking = P.form(P.stack.derivative(_CLOCK).map(lambda stack: stack / longest))
    found = conditions.require(-(x.T @ (P.now @ dx + ticking @ x * s.d)), s)

    # The clock runs from -1 at a sample to 1 after the longest interval.
    share = lift([[[shortest]]]) / longest
    due = Polynomial([()], share) + Polynomial([(_CLOCK,)], 1.0 - share)
    before = P.form(at(due if shortest < longest else Polynomial.constant(lift([[1.0]]))))
    after = P.form(at(Polynomial.constant(lift([[-1.0]]))))
    reset = system._jump @ np.eye(system.nstates, size)
    s = conditions.signals(reset._lft, "jump", [size], [size], [size])
    (x,), (dx,), (v,) = s.inputs, s.outputs, s.extras
    form = (x.T @ before @ x + v.T @ after @ v) * (s.d * 0.5) + v.T @ after @ dx
    return conditions.positive() + found + conditions.require(form, s) + conditions.well_posed()


def with_held_control(
    system: SampledDataSystem, P: Array, point: Array, coordinates: Coordinates
) -> Array:
    """`P`, and a weight on the held control that matches what the control can be or can do."""
    flow, jump = (stack[0] for stack in flow_and_jump(system, point[None], coordinates))
    n = system.nstates
    effect = np.diag(flow[:n, n:].T @ P @ flow[:n, n:]) * system.period[1] ** 2
    spread = np.diag(jump[n:] @ np.linalg.solve(P, jump[n:].T))
    weights = np.where(effect > 0, effect, 1 / np.where(spread > 0, spread, 1.0))
    return scipy.linalg.block_diag(P, np.diag(weights))
