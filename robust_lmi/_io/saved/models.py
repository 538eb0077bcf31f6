"""Models and expressions as plain fields, and back with every invariant checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._errors import ModelError
from ..._model.expression import Uncertain
from ..._model.factories import UncertainTransferFunction
from ..._model.lft import LFT, Occurrence
from ..._model.parameters import NormBounded, Parameter
from ..._model.sampled import SampledDataSystem, sampled_data
from ..._model.system import UncertainSystem
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.element import Element, merge_elements
from ..._numerics.polynomial import Polynomial
from ..._numerics.rational import Divisor, Rational
from ..._numerics.validation import real_number
from ..assembly import transfer_function


class Form(NamedTuple):
    """How a class that is not a dataclass is taken apart, and what rebuilds it from the parts."""

    kind: type
    fields: Callable[[Any], dict[str, Any]]
    build: Callable[..., Any]


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ModelError(what)


def _attributes(*names: str) -> Callable[[Any], dict[str, Any]]:
    return lambda item: {name: getattr(item, name) for name in names}


def _monomials(given: Any) -> list[tuple[str, ...]]:
    for monomial in given:
        is_names = isinstance(monomial, tuple) and all(isinstance(n, str) for n in monomial)
        _require(is_names and list(monomial) == sorted(monomial), "a monomial is not sorted names")
    _require(0 < len(set(given)) == len(given), "monomials are missing or repeated")
    return list(given)


def _polynomial(monomials: Any, coefficients: Any) -> Polynomial:
    fits = coefficients.dtype == float and coefficients.ndim == 3
    _require(fits and len(coefficients) == len(monomials), "coefficients do not fit monomials")
    return Polynomial(_monomials(monomials), coefficients)


def _divisor(terms: Any) -> Divisor:
    monomials = _monomials([monomial for monomial, _ in terms])
    return tuple(zip(monomials, (real_number(c, "a divisor") for _, c in terms), strict=True))


def _elements(given: Any) -> tuple[Element, ...]:
    _require(all(isinstance(s, Element) for s in given), "a source is not one")
    return merge_elements([given])


def _expression_fields(expression: Uncertain) -> dict[str, Any]:
    lft = expression._lft
    return {
        "sources": list(expression._elements),
        "ndim": expression.ndim,
        "fractions": [[list(key), part] for key, part in lft.core.fractions.items()],
        "divisors": sorted(lft.core.divisors),
        "occurrences": [[o.block.name, o.transposed] for o in lft.occurrences],
        "factors": list(expression._factors),
    }


def _expression(
    sources: Any, ndim: Any, fractions: Any, divisors: Any, occurrences: Any, factors: Any
) -> Uncertain:
    sources = _elements(sources)
    _require(all(isinstance(part, Polynomial) for _, part in fractions), "a numerator is not one")
    _require(len({part.shape for _, part in fractions}) == 1, "the terms differ in shape")
    core = Rational(
        ((tuple(sorted(map(_divisor, key))), part) for key, part in fractions),
        map(_divisor, divisors),
    )
    blocks = {source.name: source for source in sources if isinstance(source, Block)}
    declared = {name for s in sources if s.name not in blocks for name in s.variables}
    used = core.variables.union(*(monomial for d in core.divisors for monomial, _ in d))
    _require(used <= declared, "an expression uses a parameter that is not declared")
    lft = LFT(core, [Occurrence(blocks[name], bool(flipped)) for name, flipped in occurrences])
    fits = type(ndim) is int and 0 <= ndim <= 2 and min(lft.shape) >= 0
    _require(fits and np.prod(lft.shape[: 2 - ndim]) == 1, "an expression has the wrong shape")
    expression = Uncertain(lft, sources, ndim)
    if factors:
        _require(all(isinstance(part, Uncertain) for part in factors), "a factor is not one")
        expression.__dict__["_factors"] = tuple(factors)
    return expression


def _system_fields(system: UncertainSystem) -> dict[str, Any]:
    return _attributes(*"ABCD", "dt", "region")(system) | {"sources": list(system._space.elements)}


def _system(A: Any, B: Any, C: Any, D: Any, dt: Any, region: Any, sources: Any) -> UncertainSystem:
    return UncertainSystem([A, B, C, D], dt, region, _elements(sources))


def _sampled(plant: Any, controller: Any, period: Any) -> SampledDataSystem:
    return sampled_data(plant, controller, period)


FORMS = {
    "polynomial": Form(Polynomial, _attributes("monomials", "coefficients"), _polynomial),
    "expression": Form(Uncertain, _expression_fields, _expression),
    "parameter": Form(Parameter, _attributes("name", "nominal", "bounds", "rate"), Parameter),
    "norm-bounded": Form(NormBounded, _attributes("name", "shape", "bound", "rate"), NormBounded),
    "state-space": Form(UncertainSystem, _system_fields, _system),
    "transfer-function": Form(
        UncertainTransferFunction, _attributes("num", "den", "dt"), transfer_function
    ),
    "sampled-data": Form(SampledDataSystem, _attributes("plant", "controller", "period"), _sampled),
}
