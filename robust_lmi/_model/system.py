"""Uncertain state-space systems and their connections."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ModelError, warn
from .._lti.system import FixedSystem
from .._lti.timebase import Timebase, as_timebase, common_timebase, describe_timebase
from .._numerics.arithmetic import Array
from .._numerics.validation import choice, real_number
from .expression import Uncertain, as_matrix, as_uncertain, block_matrix, is_system, matrix_inverse
from .family import Family
from .foreign import foreign_matrices
from .uncertainty.element import Element, merge_elements
from .uncertainty.scalar import REGIONS
from .uncertainty.space import ParameterSpace


class UncertainSystem(Family):
    """A state-space system with uncertain matrices. Build one with `uss`, `utf` or `polytopic`.

    ``*``, ``+`` and ``-`` connect systems as in python-control: ``G * H`` feeds `H` into `G`.
    """

    __array_ufunc__ = None
    __iter__ = None  # indexing does not make a system a sequence
    A: Uncertain
    B: Uncertain
    C: Uncertain
    D: Uncertain
    region: str
    ninputs: int
    noutputs: int

    def __init__(
        self,
        matrices: Sequence[Any],
        dt: Timebase = 0,
        region: str = "box",
        elements: Iterable[Element] = (),
    ) -> None:
        """`elements` adds parameters that the matrices do not hold, and sets their order."""
        A, B, C, D = (as_matrix(M, name) for M, name in zip(matrices, "ABCD", strict=True))
        _check_shapes(A.shape, B.shape, C.shape, D.shape)
        region = choice(region, REGIONS, "region")
        space = ParameterSpace(
            merge_elements([elements, *(M._elements for M in (A, B, C, D))]), region
        )
        self.__dict__.update(A=A, B=B, C=C, D=D, dt=as_timebase(dt), region=region, _space=space)
        self.__dict__.update(nstates=A.shape[0], noutputs=D.shape[0], ninputs=D.shape[1])

    def __repr__(self) -> str:
        names = self.parameters
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        region = "" if self.region == "box" else f" in a {self.region}"
        return (
            f"<uncertain system in {describe_timebase(self.dt)}: states {self.nstates}, inputs "
            f"{self.ninputs}, outputs {self.noutputs}; parameters {listed or 'none'}{region}>"
        )

    @property
    def _expressions(self) -> Sequence[Uncertain]:
        return self.A, self.B, self.C, self.D

    @cached_property
    def _cached_evaluators(self) -> list[Callable[[Array], Array]]:
        return [part._lft.evaluator(self._space.columns) for part in self._expressions]

    def _state_matrices(self, points: Array) -> Array:
        return self._cached_evaluators[0](points)

    def _matrices(self, points: Array) -> list[Array]:
        """Stacks of A, B, C and D at the points."""
        return [evaluate(points) for evaluate in self._cached_evaluators]

    def _member(self, point: Array) -> FixedSystem:
        A, B, C, D = (stack[0] for stack in self._matrices(point[None]))
        return FixedSystem(A, B, C, D, self.dt)

    def _with(self, matrices: Sequence[Any]) -> UncertainSystem:
        """Other matrices over the same parameter set and time base."""
        return UncertainSystem(matrices, self.dt, self.region, self._space.elements)

    def _joint(self, other: UncertainSystem, matrices: Sequence[Any]) -> UncertainSystem:
        elements = merge_elements([self._space.elements, other._space.elements])
        dt = common_timebase(self.dt, other.dt)
        return UncertainSystem(matrices, dt, common_region(self, other), elements)

    def feedback(self, K: Any = None, sign: float = -1) -> UncertainSystem:
        """Close the loop ``u = sign * K y`` with a number, a matrix or a system.

        Without `K`, every output of a square system is fed back to its own input.
        If `K` is smaller than the plant, it takes the last outputs and drives the last inputs, and
        the result has the other inputs and outputs. Where `K` takes all the inputs (or outputs)
        they stay, as reference inputs (or measurements).
        """
        controller = as_controller(K, self)
        sign = real_number(sign, "sign")
        controls, measured = check_fit(self, controller)
        A, B, C, D = self._expressions
        Ak, Bk, Ck, Dk = controller._expressions
        n, nk, m, p = self.nstates, controller.nstates, self.ninputs, self.noutputs
        u, y = slice(m - controls, m), slice(p - measured, p)
        w, z = slice(m - controls or m), slice(p - measured or p)
        # The signals below are maps from (plant state, controller state, open inputs).
        open_y = block_matrix([[C[y], np.zeros((measured, nk)), D[y, w]]])
        from_state = block_matrix([[np.zeros((controls, n)), Ck, np.zeros((controls, w.stop))]])
        control = close_algebraic_loop(sign * (Dk @ D[y, u]), sign * (Dk @ open_y + from_state))
        plant = block_matrix([[A, np.zeros((n, nk)), B[:, w]]]) + B[:, u] @ control
        inner = block_matrix([[np.zeros((nk, n)), Ak, np.zeros((nk, w.stop))]])
        state = block_matrix([[plant], [inner + Bk @ (open_y + D[y, u] @ control)]])
        output = block_matrix([[C[z], np.zeros((z.stop, nk)), D[z, w]]]) + D[z, u] @ control
        x, rest = slice(n + nk), slice(n + nk, None)
        return self._joint(controller, [state[:, x], state[:, rest], output[:, x], output[:, rest]])

    def __getitem__(self, key: Any) -> UncertainSystem:
        """``sys[outputs, inputs]``, each a number from 0, a list of them or a slice."""
        if not (isinstance(key, tuple) and len(key) == 2):
            raise ModelError("index a system by outputs and inputs, as in sys[0, :]")
        try:
            rows, columns = (
                np.arange(size)[part].ravel() for size, part in zip(self.D.shape, key, strict=True)
            )
        except IndexError:
            raise ModelError(
                f"cannot pick {key!r} from {self.noutputs} outputs and {self.ninputs} inputs, "
                "which count from 0"
            ) from None
        return self._with([self.A, self.B[:, columns], self.C[rows], self.D[rows][:, columns]])

    def __neg__(self) -> UncertainSystem:
        return self._with([self.A, self.B, -self.C, -self.D])

    def _term(self, other: Any) -> UncertainSystem:
        term = as_system(other, "the system added", np.ones(self.D.shape))
        if self.ninputs == self.noutputs > 1 and _is_number(other) and not term.D._lft.core.is_zero:
            warn(
                f"a number k is added to every entry of this {self.ninputs} by {self.ninputs} "
                f"system. Write k * np.eye({self.ninputs}) for the diagonal alone, as in I - T, or "
                f"k * np.ones({self.D.shape}) for every entry"
            )
        return term

    def __add__(self, other: Any) -> UncertainSystem:
        other = self._term(other)
        if other.D.shape != self.D.shape:
            raise ModelError(
                f"cannot add systems with (outputs, inputs) {self.D.shape} and {other.D.shape}"
            )
        zero = np.zeros((self.nstates, other.nstates))
        A = block_matrix([[self.A, zero], [zero.T, other.A]])
        B, C = block_matrix([[self.B], [other.B]]), block_matrix([[self.C, other.C]])
        return self._joint(other, [A, B, C, self.D + other.D])

    def __radd__(self, other: Any) -> UncertainSystem:
        return self._term(other) + self

    def __sub__(self, other: Any) -> UncertainSystem:
        return self + -self._term(other)

    def __rsub__(self, other: Any) -> UncertainSystem:
        return self._term(other) + -self

    def __mul__(self, other: Any) -> UncertainSystem:
        first = as_system(other, "the factor", np.eye(self.ninputs))
        if first.noutputs != self.ninputs:
            raise ModelError(
                f"cannot connect {first.noutputs} outputs to {self.ninputs} inputs in series; "
                "G * H feeds the outputs of H into G"
            )
        zero = np.zeros((first.nstates, self.nstates))
        A = block_matrix([[first.A, zero], [self.B @ first.C, self.A]])
        B = block_matrix([[first.B], [self.B @ first.D]])
        C = block_matrix([[self.D @ first.C, self.C]])
        return self._joint(first, [A, B, C, self.D @ first.D])

    def __rmul__(self, other: Any) -> UncertainSystem:
        return as_system(other, "the factor", np.eye(self.noutputs)) * self

    def __rtruediv__(self, other: Any) -> UncertainSystem:
        raise ModelError("a system cannot be a divisor; for G / (1 + G K) write G.feedback(K)")

    def __truediv__(self, other: Any) -> UncertainSystem:
        if is_system(other) or as_matrix(other, "the divisor").shape != (1, 1):
            raise ModelError("a system can be divided only by a number or a parameter")
        return self * (1 / as_matrix(other, "the divisor"))[0, 0]


def as_system(value: Any, what: str, spread: Array | None = None) -> UncertainSystem:
    """A system of any supported kind, or a static gain. A scalar gain multiplies `spread`."""
    if isinstance(value, UncertainSystem):
        return value
    if isinstance(value, Family):
        raise ModelError(f"{what} is a sampled-data loop, which is closed; use its plant here")
    if is_system(value):
        matrices, dt = foreign_matrices(value, what)
        return UncertainSystem(matrices, dt)
    gain = as_matrix(value, what)
    if spread is not None and gain.shape == (1, 1):
        gain = gain * spread
    outputs, inputs = gain.shape
    empty = [np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0))]
    return UncertainSystem([*empty, gain], None)


def as_controller(K: Any, plant: UncertainSystem) -> UncertainSystem:
    """`K` as a system, with a warning where it could be read in two ways. None is unity."""
    outputs, inputs = plant.D.shape
    if K is None and outputs == inputs:
        return as_system(np.eye(max(inputs, 1)), "K")
    if K is None and outputs and inputs:
        warn(
            f"feedback() on {outputs} outputs and {inputs} inputs closes only the last output to "
            "the last input. Write feedback([[1]]) for that, or give the whole gain, as in "
            f"feedback(np.eye({inputs}, {outputs}))"
        )
    elif outputs == inputs > 1 and _is_number(K):
        warn(
            f"a number k as the gain closes only the last of these {inputs} loops. Write [[k]] for "
            f"that, or k * np.eye({inputs}) to close them all"
        )
    return as_system(1 if K is None else K, "K")


def _is_number(value: Any) -> bool:
    return not is_system(value) and not as_uncertain(value, "K").ndim


def check_timebase(system: Family) -> None:
    if system.dt is None:
        warn(
            "the system has no time base (dt=None), and is taken to be in continuous time; "
            "say which it is with uss(sys, dt=0) or uss(sys, dt=period)"
        )


def as_family(system: Any) -> Family:
    if not hasattr(system, "dt"):
        raise ModelError(
            f"expected a system, not a {type(system).__name__}; wrap a matrix with uss(A)"
        )
    family = system if isinstance(system, Family) else as_system(system, "the system")
    if not family.nstates:
        raise ModelError("the system has no states, so there is nothing to analyse")
    check_timebase(family)
    return family


def check_fit(plant: UncertainSystem, controller: UncertainSystem) -> tuple[int, int]:
    """The numbers of controls and measurements."""
    controls, measured = controller.noutputs, controller.ninputs
    if not (0 < controls <= plant.ninputs and 0 < measured <= plant.noutputs):
        raise ModelError(
            f"K has shape ({controls}, {measured}), but the plant has {plant.ninputs} inputs and "
            f"{plant.noutputs} outputs; K needs a row for each control and a column for each "
            "measurement"
        )
    return controls, measured


def close_algebraic_loop(loop: Uncertain, drive: Uncertain) -> Uncertain:
    """Solve ``u = loop @ u + drive``."""
    try:
        return matrix_inverse(np.eye(loop.shape[0]) - loop) @ drive
    except ZeroDivisionError:
        raise ModelError(
            "the feedback loop is ill-posed: I + K D is singular; change the direct feedthrough"
        ) from None


def common_region(first: UncertainSystem, second: UncertainSystem) -> str:
    """The region of a connection, which must not shrink the set that either side declared."""
    names = [{s.name for s in side._space.scalars} for side in (first, second)]
    regions = [side._space.region for side in (first, second)]
    if regions == ["box", "box"]:
        return "box"
    for mine, theirs in ((0, 1), (1, 0)):
        agrees = len(names[theirs]) < 2 or regions[theirs] == regions[mine]
        if regions[mine] != "box" and names[theirs] <= names[mine] and agrees:
            return regions[mine]
    raise ModelError(
        f"cannot connect a {regions[0]} of parameters with a {regions[1]} of others; connect the "
        "systems as boxes, then give the result its region with uss(sys, region=...)"
    )


def _check_shapes(*shapes: tuple[int, ...]) -> None:
    A, B, C, D = shapes
    if A[0] != A[1]:
        raise ModelError(f"A must be square, but has shape {A}")
    if B[0] != A[0]:
        raise ModelError(f"B has shape {B}, but needs {A[0]} rows, one for each state")
    if C[1] != A[0]:
        raise ModelError(f"C has shape {C}, but needs {A[0]} columns, one for each state")
    if (C[0], B[1]) != D:
        raise ModelError(f"D has shape {D}, but needs ({C[0]}, {B[1]}): outputs by inputs")
