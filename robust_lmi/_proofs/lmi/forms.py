"""The one form in which every matrix inequality is stated: ``He(sum(L X R(u))) > 0``.

``He(M)`` is ``M + M'``, ``X`` is unknown, ``L`` is constant and ``R`` is polynomial in a piece's
local variables. The same statement feeds the solvers and both checks. There is no constant term:
a condition that needs one has an unknown scalar in its place.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._numerics.arithmetic import Arithmetic, Array, Lifted, positive_definite
from ..._numerics.polynomial import Polynomial
from ..domain.bernstein import Bernstein, Factor
from .variables import Variable

Values: TypeAlias = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Term:
    """``left @ kron(X, I_repeat) @ right``. None on the left is the identity."""

    left: Lifted | None
    variable: Variable
    repeat: int
    right: Polynomial


class Form:
    """A matrix that is linear in the unknowns.

    It can be multiplied by one constant matrix on the left and by polynomials on the right.
    """

    __array_ufunc__ = None

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self.terms = tuple(terms)

    @staticmethod
    def of(variable: Variable, lift: Arithmetic, repeat: int = 1) -> Form:
        identity = Polynomial.constant(lift(np.eye(variable.shape[1] * repeat)))
        return Form([Term(None, variable, repeat, identity)])

    def __add__(self, other: Form) -> Form:
        return Form(self.terms + other.terms)

    def __sub__(self, other: Form) -> Form:
        return self + -other

    def __neg__(self) -> Form:
        return Form(replace(term, right=-term.right) for term in self.terms)

    def __mul__(self, scalar: Any) -> Form:
        return Form(replace(term, right=term.right * scalar) for term in self.terms)

    def __matmul__(self, matrix: Any) -> Form:
        return Form(replace(term, right=term.right @ matrix) for term in self.terms)

    def __rmatmul__(self, matrix: Lifted) -> Form:
        if any(term.left is not None for term in self.terms):
            raise TypeError("a second left factor would be rounded outside the error bound")
        return Form(replace(term, left=matrix) for term in self.terms)


class Inequality:
    """``He(form) > 0`` on a subdomain, which holds if it holds for every Bernstein coefficient."""

    def __init__(self, form: Form, factors: Mapping[str, Factor], refine: int = 0) -> None:
        self.terms = _merged(form.terms)
        self.size = self.terms[0].right.shape[1]
        monomials = dict.fromkeys(m for term in self.terms for m in term.right.monomials)
        self.basis = Bernstein(tuple(monomials), factors, refine)

    def polynomial(
        self, values: Values, lift: Arithmetic, terms: Iterable[Term] = ()
    ) -> Polynomial:
        """The symmetric matrix (or the part that `terms` give), with the unknowns filled in."""
        parts = []
        for term in terms or self.terms:
            X = term.variable.matrix(values[term.variable.name], lift)
            if term.repeat > 1:
                X = X[:, None, :, None] * np.eye(term.repeat)[:, None, :]
                X = X.reshape(X.shape[0] * term.repeat, -1)
            part = X @ term.right
            parts.append(part if term.left is None else term.left @ part)
        return Polynomial.total(parts).map(lambda stack: stack + stack.swapaxes(1, 2))

    def holds(self, values: Values, lift: Arithmetic) -> bool:
        polynomial = self.polynomial(values, lift)
        return all(
            positive_definite(self.basis.coefficients(polynomial, rows, lift))
            for rows in self.basis.chunks(self.size**2)
        )


class Problem:
    """Inequalities that share unknowns by name."""

    def __init__(self, inequalities: Iterable[Inequality]) -> None:
        self.inequalities = tuple(inequalities)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {t.variable.name: t.variable for item in self.inequalities for t in item.terms}

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each unknown's scalars lie in one vector of them all."""
        starts = itertools.accumulate((v.size for v in self.variables.values()), initial=0)
        ends = itertools.pairwise(starts)
        return {name: slice(*pair) for name, pair in zip(self.variables, ends, strict=True)}

    @property
    def unknowns(self) -> int:
        return sum(variable.size for variable in self.variables.values())

    def holds(self, values: Values, lift: Arithmetic) -> bool:
        return all(inequality.holds(values, lift) for inequality in self.inequalities)


def _merged(terms: Iterable[Term]) -> list[Term]:
    """Join terms with the same unknown and left factor: a solver's work is quadratic in them."""
    groups: dict[Any, list[Term]] = {}
    for term in terms:
        L = term.left
        left = L.tobytes() if isinstance(L, np.ndarray) and L.dtype == float else id(L)
        groups.setdefault((term.variable.name, term.repeat, left), []).append(term)
    return [
        replace(group[0], right=Polynomial.total(term.right for term in group))
        for group in groups.values()
    ]
