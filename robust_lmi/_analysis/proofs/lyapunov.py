"""Proofs with one Lyapunov function for the whole set."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from ..._errors import LimitError
from ..._proofs.certificate import Certificate
from ..._proofs.domain.subdomain import active_parameters
from ..._proofs.lyapunov.homogeneous import Homogeneous
from ..._proofs.lyapunov.popov import Popov
from ..._proofs.lyapunov.quadratic import Multipliers, Vertices, WholeBall
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..engine.bracket_search import BracketSearch
from .proof import Proof
from .sampled import prove_at_degree
from .sizes import (
    MANY_VERTICES,
    MOST_UNKNOWNS,
    MULTIPLIERS,
    QUADRATIC,
    REFINE,
    Limit,
    first_that_fits,
    fits,
    has_many_vertices,
    quadratic_template,
    require_fit,
    seconds_for,
    solve_seconds,
    too_large,
)

_SOLVABLE = Limit(MOST_UNKNOWNS)
_WORTH_LISTING = Limit(vertices=2**16)  # after multipliers, which have given most of the answer
_LINEAR = Limit(2000, 2e4)  # one solve takes some seconds
_HIGHER = Limit(900, 2e4)  # tighter, as each further degree gains less
_MULTI_AFFINE = Limit(3000)  # past this a named method drops the products of parameters from P
_MOST_BUILT_UNKNOWNS = 3200  # of one large inequality, which is slower than many small ones
_MOST_BALL_ROWS = 400  # of the ball's one inequality, for the same reason
_REFINE_MOVING = 4096  # each rate doubles the vertices, which must not cost the enclosure
_CONE_DEPTH = 12  # halvings, enough to follow the curve of a ball
_ROUND_BALL = 3  # dimensions, from which no polytope of a usable size fits a ball closely
_FIRST_SHARE, _COMMON_SHARE = 0.4, 0.3  # of the time, for what a named method tries before its own
_SOLVES = 4  # in a search over the level
_PER_PARAMETER = 8  # unknowns, counted high because multipliers make one large inequality
_LOW_LEVEL = 1e-3  # of the first level: low enough that no denominator vanishes
_LIFTED_POWERS = (2, 3, 5, 8, 12, 16)
_MOST_IDLE_POWERS = 2  # in a row that gain nothing; one alone may be chance


class WholeSet(Proof):
    """A proof whose cost is a few solves for a common ``P``, and that `growth` times."""

    growth = 1.0

    def cost(self, search: BracketSearch) -> float:
        return (
            _SOLVES * self.growth * solve_seconds(search, quadratic_template(search, MANY_VERTICES))
        )


@dataclass(frozen=True)
class Quadratic(Proof):
    """One ``P``, checked in whichever way suits the set. Without `solve`, only a guess at it."""

    name, evidence, is_method = "quadratic", Vertices, True

    solve: bool = True

    def attempt(self, search: BracketSearch, share: float) -> None:
        if search.system._periods:
            return prove_at_degree(search, 0, share)
        if self.solve and is_ball(search, _ROUND_BALL + 1):  # a polytope still does well below that
            with search.trying(OnBall.name):
                search.attempt(partial(OnBall().attempt, search, _FIRST_SHARE))
        template = quadratic_template(search)
        try:
            return search.search_whole(template, share, self.solve)
        except LimitError:
            if template == MULTIPLIERS or fits(search, template, Limit(vertices=MANY_VERTICES)):
                raise
        return search.search_whole(MULTIPLIERS, share, self.solve)


class ParameterDependent(Proof):
    """One polynomial ``P`` of the degree that was asked for; on a ball, one for each cone."""

    name, evidence, is_method = "parameter-dependent", Vertices, True

    def attempt(self, search: BracketSearch, share: float) -> None:
        if search.system._periods:
            return prove_at_degree(search, search.degree, share)
        template = Vertices(search.degree, refine=_refinement(search))
        if search.degree == 1 and not fits(search, template, _MULTI_AFFINE):
            template = Vertices(degree=1, total=1)
        if search.system._space.region != "box":  # it may be enclosed less tightly for a varying P
            Quadratic().attempt(search, _COMMON_SHARE)
        if search.statement(template).cover == "cones":
            search.refine(template, _CONE_DEPTH, share)
            return None
        return search.search_whole(template, share)

    def can_give(self, certificate: Certificate) -> bool:
        return certificate._method in ("quadratic", self.name, "clock-dependent")


class FirstGuess(Proof):
    """The nominal's own Lyapunov matrix, which takes no solver and so suits any size."""

    name, evidence = "first guess", Vertices

    def cost(self, search: BracketSearch) -> float:
        vertices = min(search.statement(QUADRATIC).size[1], MANY_VERTICES)
        return (10 + vertices) * 4e-9 * search.system.nstates**3

    def attempt(self, search: BracketSearch, share: float) -> None:
        search.search_whole(quadratic_template(search, MANY_VERTICES), share, solve=False)


class AtVertices(WholeSet):
    name, evidence = "vertices", Vertices

    def attempt(self, search: BracketSearch, share: float) -> None:
        require_fit(search, QUADRATIC, _SOLVABLE)
        if has_many_vertices(search):
            require_fit(search, QUADRATIC, _WORTH_LISTING)
        search.search_whole(QUADRATIC, share)


class ByMultipliers(WholeSet):
    name, evidence = "multipliers", Multipliers

    def cost(self, search: BracketSearch) -> float:
        """It has no vertices, but a few more unknowns for each parameter."""
        unknowns = search.statement(QUADRATIC).size[0] + _PER_PARAMETER * search.system._space.size
        return _SOLVES * seconds_for(unknowns)

    def attempt(self, search: BracketSearch, share: float) -> None:
        require_fit(search, QUADRATIC, _SOLVABLE)
        search.search_whole(MULTIPLIERS, share)


@dataclass(frozen=True)
class OnBall(WholeSet):
    name, evidence = "whole ball", WholeBall

    degree: int = 0

    def attempt(self, search: BracketSearch, share: float) -> None:
        system, names = search.system, _active_names(search)
        rows = (len(names) + 1) * system.nstates * (2 if system.dt else 1)
        if rows > _MOST_BALL_ROWS:
            search.skip(f"its inequality would have {rows:,} rows, past {_MOST_BALL_ROWS}")
        elif search.statement(QUADRATIC).matrix._lft.core.degree(names) + self.degree > 2:
            search.skip(f"with P of degree {self.degree}, it is of too high a degree")
        else:
            _solve_if_small(search, WholeBall(self.degree, self.degree), share)


class ByPopov(WholeSet):
    name, evidence = "popov", Popov
    growth = 30.0

    def attempt(self, search: BracketSearch, share: float) -> None:
        require_fit(search, QUADRATIC, _SOLVABLE)
        _solve_if_small(search, Popov(), share)


@dataclass(frozen=True)
class Polynomials(WholeSet):
    """``P(q)`` of each of these degrees in turn."""

    name, evidence = "polynomial P", Vertices
    growth = 30.0

    degrees: tuple[int, ...] = (1, 2)

    def templates(self, search: BracketSearch) -> Iterator[LyapunovTemplate]:
        """Those that differ from a common ``P``, and are of a size worth solving."""
        common = search.statement(QUADRATIC).size[0]
        for degree in self.degrees:
            limit, refine = (_LINEAR, _refinement(search)) if degree == 1 else (_HIGHER, 0)
            options = [Vertices(degree, total, refine=refine) for total in (None, degree)]
            options = [each for each in options if search.statement(each).size[0] > common]
            template = first_that_fits(search, [(each, limit) for each in options])
            if template and search.statement(template).cover != "cones":
                yield template
            elif options and not template:
                search.skip(too_large(search, options[-1], limit))

    def attempt(self, search: BracketSearch, share: float) -> None:
        for template in self.templates(search):
            search.attempt(partial(search.search_whole, template, share))
            if search.done:
                return


class LiftedPowers(Proof):
    """Polynomials in the state of higher degrees, for as long as they pay."""

    name, evidence = "lifted polynomial", Homogeneous

    def attempt(self, search: BracketSearch, share: float) -> None:
        require_fit(search, QUADRATIC, _SOLVABLE)
        idle = 0
        for power in _LIFTED_POWERS:
            before = search.proved
            search.attempt(partial(search.search_whole, Homogeneous(power=power), share))
            idle = idle + 1 if search.proved <= before * (1 + search.tol) else 0
            if idle == _MOST_IDLE_POWERS:
                return


def is_ball(search: BracketSearch, dimensions: int = _ROUND_BALL) -> bool:
    """Whether the parameters that matter lie in a ball of at least so many dimensions."""
    return search.system._space.region == "ball" and len(_active_names(search)) >= dimensions


def _active_names(search: BracketSearch) -> list[str]:
    scalars = active_parameters(search.system, search.statement(QUADRATIC).names)
    return [scalar.name for scalar in scalars]


def _refinement(search: BracketSearch) -> int:
    moving = search.statement(QUADRATIC).claim.rate or search.system._space.time_varying
    return _REFINE_MOVING if moving else REFINE


def _solve_if_small(search: BracketSearch, template: LyapunovTemplate, share: float) -> None:
    """For a template whose size shows only once it is built."""
    proof = search.whole_proof(template, search.budget)
    unknowns = proof.levels.unknowns(search.first_level() * _LOW_LEVEL)
    if unknowns <= _MOST_BUILT_UNKNOWNS:
        return search.search_whole(template, share)
    reason = (
        f"it would have {unknowns:,} unknowns, past the {_MOST_BUILT_UNKNOWNS:,} worth solving for"
    )
    return search.skip(proof.unprovable or reason)
