"""Coordinates in which a problem is well scaled, whatever the user's units.

Coordinates are changed so that a guess of each unknown is the identity, and so is each inequality
at that guess. The slack that solvers maximise is then relative to the guess.
"""

from __future__ import annotations

import numpy as np

from .._errors import LimitError
from .._numerics.allowance import SYMMETRIC_EIGENVECTORS, afford
from .._numerics.arithmetic import Array, floats
from .._proofs.lmi.forms import Inequality, Problem, Values
from .._proofs.lmi.variables import Variable

_SPREAD = 1e-13  # an eigenvalue or entry this far below the largest is rounding
_OLD_SHARE = 1e-6  # of the old reference in a new one, which keeps that definite
_ALONE = 1e-9  # an unknown holds a diagonal entry alone if the rest is this small beside it


class Scaling:
    """Each unknown is ``left @ X @ right`` for the solver's ``X``; an inequality is ``C' F C``."""

    def __init__(self, problem: Problem, reference: Values) -> None:
        self.reference = reference
        self.congruences = [_roots(_at_centre(item, reference))[1] for item in problem.inequalities]
        self.sides = {name: self._sides(problem, v) for name, v in problem.variables.items()}

    def _sides(self, problem: Problem, variable: Variable) -> tuple[Array, Array]:
        height, width = variable.value_shape
        if variable.positive:
            root = _roots(self.reference[variable.name][:, :height])[0]
            return root, np.kron(np.eye(width // height), root.T) if width > height else root.T
        if variable.kind != "full":
            return np.eye(height), np.eye(width)
        left, right = np.zeros((height, height)), np.zeros((width, width))
        for item, C in zip(problem.inequalities, self.congruences, strict=True):
            for term in item.terms:
                if term.variable.name == variable.name:
                    L = C.T if term.left is None else C.T @ term.left
                    R = term.right.coefficients @ C
                    left, right = left + L.T @ L, right + (R @ R.swapaxes(1, 2)).sum(axis=0)
        return _roots(left)[1], _roots(right)[1].T

    def moved_to(self, problem: Problem, values: Values) -> Scaling:
        """The scaling for a new reference."""
        old = self.reference
        names = [name for name, variable in problem.variables.items() if variable.positive]
        size = max(abs(np.diag(values[name]) / np.diag(old[name])).max() for name in names)
        return Scaling(
            problem, {name: values[name] + _OLD_SHARE * size * old[name] for name in old}
        )

    def to_values(self, problem: Problem, x: Array) -> Values:
        values = {}
        for name, variable in problem.variables.items():
            left, right = self.sides[name]
            value = left @ variable.unpack(x[problem.spans[name]]) @ right
            values[name] = variable.unpack(variable.pack(value))  # exactly symmetric
        return values

    def start(self, problem: Problem) -> Array:
        """The reference, in the solver's coordinates."""
        parts = []
        for name, variable in problem.variables.items():
            left, right = self.sides[name]
            inner = np.linalg.solve(left, self.reference[name])
            parts.append(variable.pack(np.linalg.solve(right.T, inner.T).T))
        return np.concatenate(parts)


def _at_centre(inequality: Inequality, values: Values) -> Array:
    for value in values.values():
        _require_finite(value)
    return inequality.basis.at_centre(inequality.polynomial(values, floats))


def _require_finite(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise LimitError(
            "the inequalities overflow double precision; choose units for time, states, inputs "
            "and outputs that bring the model's numbers nearer to 1"
        )
    return matrix


def _roots(matrix: Array) -> tuple[Array, Array]:
    """``T`` with ``T T' = |matrix|``, and the transpose of its inverse."""
    afford(len(matrix), SYMMETRIC_EIGENVECTORS, 8)
    diagonal = abs(np.diag(matrix))
    unit = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    values, vectors = np.linalg.eigh(_require_finite(matrix / unit / unit[:, None]))
    # In an indefinite matrix a small eigenvalue is an accident, and says nothing about scale.
    least = max(_SPREAD * values[-1], -0.1 * values[0]) or 1.0
    roots = np.sqrt(np.maximum(abs(values), least))
    return unit[:, None] * vectors * roots, vectors / roots / unit[:, None]


def complete_guess(problem: Problem, known: Values) -> Values:
    """Values for every unknown, given the leading columns of some.

    Definite unknowns without one get the multiple of the identity that leaves the inequalities
    nearest to diagonal; the rest get zero.
    """
    values, open_names = {}, []
    for name, variable in problem.variables.items():
        value = np.zeros(variable.value_shape)
        given = known.get(name)
        if given is not None and len(given) == len(value):
            width = min(given.shape[1], value.shape[1])
            value[:, :width] = given[:, :width]
        elif variable.positive:
            value += np.eye(*value.shape)
            open_names.append(name)
        values[name] = variable.unpack(variable.pack(value))
    if not open_names:
        return values
    rests = [_at_centre(item, values | _zeros(values, open_names)) for item in problem.inequalities]
    for name in open_names:
        if len(values[name]) > 1:
            values[name] = _require_finite(_fitted(problem, name, rests) @ values[name])
    totals = [_at_centre(item, values) for item in problem.inequalities]
    shares = {name: _shares(problem, name, values) for name in open_names}
    for name in open_names * 3:
        factor = _best_multiple([(totals[place], share) for place, share in shares[name].items()])
        values[name] = _require_finite(values[name] * factor)
        for place, share in shares[name].items():
            totals[place] = totals[place] - share + share * factor
            shares[name][place] = share * factor
    return values


def _zeros(values: Values, names: list[str]) -> Values:
    return {name: 0 * values[name] for name in names}


def _fitted(problem: Problem, name: str, rests: list[Array]) -> Array:
    """A diagonal matrix that makes each signal of a multiplier weigh alike on what is known."""
    size = problem.variables[name].shape[0]
    loads = np.zeros(size)
    for item, rest in zip(problem.inequalities, rests, strict=True):
        held = abs(np.diag(rest))
        for term in item.terms:
            if term.variable.name == name:
                right = item.basis.at_centre(term.right)[: size * term.repeat, held > 0]
                loads += (right**2 / held[held > 0]).reshape(size, -1).sum(axis=1)
    return np.diag(1 / np.where(loads > 0, loads, loads.max() or 1.0))


def _shares(problem: Problem, name: str, values: Values) -> dict[int, Array]:
    """What one unknown adds to each inequality that holds it."""
    found = {}
    for place, item in enumerate(problem.inequalities):
        if own := [term for term in item.terms if term.variable.name == name]:
            found[place] = item.basis.at_centre(item.polynomial(values, floats, own))
    return found


def _best_multiple(pairs: list[tuple[Array, Array]]) -> float:
    """Rows whose diagonal an unknown holds alone need it large; the rows it burdens, small."""
    support = burden = 0.0
    for total, share in pairs:
        rest = total - share
        diagonal, held = np.diag(share), abs(np.diag(rest))
        own = (diagonal > 0) & (held <= _ALONE * diagonal)
        other = ~own & (held > 0)
        weights = 1 / np.outer(diagonal[own], held[other])
        support += (rest[own][:, other] ** 2 * weights).sum()
        burden += (share[own][:, other] ** 2 * weights).sum()
        if len(total) > 1:
            roots = np.sqrt(held[other])
            loads = share[np.ix_(other, other)] / roots / roots[:, None]
            real = -np.diag(loads) > _SPREAD * abs(loads).max(axis=1, initial=0)
            burden -= np.diag(loads)[real].sum()
    if support and burden:
        return float(max(np.sqrt(support / burden), 2 * support))
    return 2 * support if support else 0.5 / burden if burden else 1.0
