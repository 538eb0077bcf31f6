"""An inequality over a ball of parameters as one larger inequality, with no list of vertices.

With ``w_0 = x`` and ``w_i = u_i x``, a matrix of degree two in ``u`` is a quadratic form in ``w``.
The ball gives ``sum(w_i' S w_i) <= x' S x`` for any ``S > 0``, and the ``w_i`` are parallel, so
``w_i' G w_j = 0`` for any skew ``G``.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from ..._numerics.polynomial import Polynomial
from ..domain.subdomain import Subdomain, Unprovable
from .forms import Form, Inequality, Term
from .signals import selectors
from .variables import Variable, positive_matrix

_MOST_SKEW_ENTRIES = 2_500_000


def over_ball(
    inequality: Inequality, names: Sequence[str], subdomain: Subdomain, label: str
) -> list[Inequality]:
    """Inequalities that imply the given one wherever the squares of `names` sum to at most one."""
    if not any(name in names for monomial in inequality.basis.monomials for name in monomial):
        return [inequality]
    size, lift = inequality.size, subdomain.lift
    x, *w = selectors([size] * (len(names) + 1))
    picks = dict(zip(names, w, strict=True))
    terms = []
    for term in inequality.terms:
        for monomial, matrix in zip(term.right.monomials, term.right.coefficients, strict=True):
            inside = [picks[name] for name in monomial if name in picks]
            if len(inside) > 2:
                raise Unprovable("the model is not affine in the ball's parameters")
            left, right = [x, x, *inside][-2:]
            rest = tuple(name for name in monomial if name not in picks)
            placed = left.T if term.left is None else left.T @ term.left  # only copies entries
            part = Polynomial([rest], (matrix @ right)[None])
            terms.append(Term(placed, term.variable, term.repeat, part))
    S = Form.of(positive_matrix(f"{label} S", size), lift)
    form = sum((pick.T @ S @ pick * 0.5 for pick in w), Form(terms) - x.T @ S @ x * 0.5)
    pairs = list(itertools.combinations([x, *w], 2))
    each = size * (size - 1) // 2 * x.shape[1] ** 2
    count = next(n for n in (len(pairs), len(w), 0) if n * each <= _MOST_SKEW_ENTRIES)
    for place, (first, second) in enumerate(pairs[: count if size > 1 else 0]):
        G = Variable(f"{label} G {place}", (size, size), "skew")
        form += first.T @ Form.of(G, lift) @ second
    return [Inequality(form, subdomain.factors), Inequality(S, {})]
