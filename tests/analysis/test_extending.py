"""A proof, a question and a kind of uncertainty, each defined here and added by one line."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._analysis.engine.bracket_search import Assertion, BracketSearch
from robust_lmi._analysis.proofs import PROOFS
from robust_lmi._analysis.proofs.proof import Proof
from robust_lmi._analysis.question import Question
from robust_lmi._analysis.results import QUESTIONS
from robust_lmi._analysis.strategy import STATE_SPACE, close
from robust_lmi._budget import spending
from robust_lmi._cli import main
from robust_lmi._model.expression import Uncertain
from robust_lmi._model.system import UncertainSystem
from robust_lmi._model.uncertainty.block import Block
from robust_lmi._model.uncertainty.kinds import KINDS
from robust_lmi._model.uncertainty.scalar import Scalar
from robust_lmi._numerics.arithmetic import positive_definite
from robust_lmi._numerics.scalar_search import bisect
from robust_lmi._proofs.acceptance import ANY_RATE, Accepts
from robust_lmi._proofs.certificate import Certificate
from robust_lmi._proofs.claim import STABILITY, Claim
from robust_lmi._proofs.domain.subdomain import Subdomain
from robust_lmi._proofs.domain.vertices import vertex_matrices
from robust_lmi._worst_case.members import Members

# A new proof


@dataclass(frozen=True, eq=False, repr=False)
class DissipationCertificate(Certificate):
    """``A + A' < 0`` at every vertex, so the length of the state falls."""

    accepts = Accepts((Scalar,), ANY_RATE, (UncertainSystem,), (STABILITY,))
    _method = "dissipation"

    def _holds(self, lift):
        system = self.system
        whole = Subdomain(system, system.A._lft.core.variables, self.scale, (), lift)
        vertices = vertex_matrices(system.A, whole, 64)
        return not system.dt and all(positive_definite(-(A + A.T)) for A in vertices)


class Dissipation(Proof):
    name, evidence = "dissipation", DissipationCertificate
    is_method = last_resort = True

    def attempt(self, search, share):
        def holds(scale):
            return DissipationCertificate(search.system, scale).verify()

        if scale := bisect(holds, 0.0, search.top, search.tol)[0]:
            search.offer(DissipationCertificate(search.system, scale))


@pytest.fixture
def dissipation(monkeypatch):
    monkeypatch.setitem(PROOFS, "dissipation", Dissipation())


# Every member is stable, but A + A' is definite only for |q| < 2.
SHEAR = rl.uss([[-1, rl.Parameter("q", 0, bounds=(-1, 1))], [0, -1]])


def test_a_new_proof_is_a_method_that_saves_and_verifies(dissipation, tmp_path):
    result = rl.stability_margin(SHEAR, method="dissipation")
    assert 1.997 < result.lower < 2 and result.method == "dissipation"
    rl.save(result, path := tmp_path / "result.json")
    assert rl.load(path).verify(exact=True) and main(["verify", str(path)]) == 0
    assert not replace(result.certificate, scale=2.01).verify()
    assert 1.997 < rl.compare(SHEAR, max_scale=5)["dissipation"].lower < 2


def test_a_new_proof_is_refused_what_it_does_not_list(dissipation):
    polytope = rl.polytopic([[[-1.0]], [[-2.0]]])
    with pytest.raises(rl.MethodError, match="polytope.*Valid methods: 'auto'"):
        rl.stability_margin(polytope, method="dissipation")
    with pytest.raises(rl.ModelError, match="dissipation"):
        rl.decay_rate(SHEAR, method="dissipation")
    certificate = DissipationCertificate(polytope, 1.0)
    assert certificate._holds(np.asarray) and not certificate.verify()


def test_auto_falls_back_on_a_new_proof(dissipation, monkeypatch):
    monkeypatch.setattr(BracketSearch, "search_whole", lambda *arguments, **options: None)
    monkeypatch.setattr(BracketSearch, "refine", lambda *arguments, **options: False)
    monkeypatch.setattr(type(PROOFS["frequency"]), "advance", lambda *arguments: False)
    result = rl.stability_margin(SHEAR)
    assert result.method == "dissipation" and result.verdict == "stable" and result.verify()


def test_a_certificate_that_lists_nothing_proves_nothing():
    class Silent(Certificate):
        _method = "silent"

        def _holds(self, lift):
            return True

    assert not Silent(SHEAR, 1.0).verify()


# A new question


class PoleRadius(Question):
    """The largest modulus of a pole over the declared set."""

    name, title = "radius", "Largest pole"
    claim = Claim(part=("disc", 0.0, 1.0))
    proves_upper, unproved, takes_any_failure = True, math.inf, False

    def supports(self, result, claim, scale):
        radius = claim.part[2] if claim.part else math.inf
        return scale >= 1 and claim == Claim(part=("disc", 0.0, radius)) and radius <= result.upper

    def attains(self, result, witness, member):
        return abs(result.system.at(**witness.values).poles()).max() >= result.lower


class RadiusSearch(BracketSearch):
    """The level is the inverse of the radius."""

    def assertion(self, level):
        return Assertion(self.system, Claim(part=("disc", 0.0, 1 / level)))


def largest_pole(sys, method="auto"):
    question = QUESTIONS["radius"]
    system = question.system_from(sys, "largest_pole")
    question.check_method(system, method)
    space = system._space
    corners = space.nominal + space.random_corners(16, np.random.default_rng(0))
    radius, worst = max((abs(system._member(c).poles()).max(), tuple(c)) for c in corners)
    with spending("radius", None) as budget:
        search = RadiusSearch(system, 1e-3, 1e6, budget)
        with search.running():
            search.attain(1 / radius, Members(system).describe(np.array(worst)))
            close(search, method, STATE_SPACE)
    return question.result(search, radius, 1 / search.proved, enough=1 / search.cap)


def test_a_new_question_gets_every_proof_and_prints_saves_verifies_and_plots(monkeypatch, tmp_path):
    monkeypatch.setitem(QUESTIONS, "radius", PoleRadius())
    # The poles are a complex pair whose product is k.
    result = largest_pole(rl.uss([[0, 1], [-rl.Parameter("k", bounds=(4, 9)), -1]]))
    assert result.lower == pytest.approx(3) and 3 < result.upper < 3.004 and result.converged
    assert repr(result).startswith("Largest pole: ")
    rl.save(result, path := tmp_path / "result.json")
    assert rl.load(path).verify() and main(["verify", str(path)]) == 0
    for edit in ({"upper": result.lower}, {"lower": result.upper}, {"quantity": "decay"}):
        assert not replace(result, **edit).verify()
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert result.plot(figure.add_subplot()).get_title().startswith("Largest pole")
    with pytest.raises(rl.MethodError, match="sampled-data"):
        largest_pole(examples.bernstein_hollot_loop())


# A new kind of uncertainty, which looks like a block or a parameter to code that does not ask


@dataclass(frozen=True)
class NewBlock(Block):
    kind = "a new kind of block"


@dataclass(frozen=True)
class NewScalar(Scalar):
    kind = "a new kind of parameter"


@pytest.fixture(autouse=True)
def new_kinds(monkeypatch):
    monkeypatch.setitem(KINDS, "new block", NewBlock)
    monkeypatch.setitem(KINDS, "new scalar", NewScalar)


def new_block():
    real = rl.NormBounded("new", 1, 0.5)._lft
    element = NewBlock("new", (1, 1), 0.5, 0.0)
    occurrences = [real.occurrences[0]._replace(block=element)]
    return Uncertain(type(real)(real.core, occurrences), [element])


def new_scalar():
    element = NewScalar("new", 0.0, -0.5, 0.5, 0.0)
    return Uncertain(rl.Parameter("new", bounds=(-0.5, 0.5))._lft, [element])


def lag(uncertain, dt=0):
    return rl.uss(uncertain - (0 if dt else 1), [[1]], [[1]], dt=dt)


NEW = pytest.mark.parametrize("new", [new_block, new_scalar])


@NEW
@pytest.mark.parametrize("ask", [rl.stability_margin, rl.decay_rate, rl.worst_case_gain])
def test_a_new_kind_is_refused_by_every_proof(new, ask):
    result = ask(lag(new()), time_limit=None)
    assert result.certificate is None and "'new', which is a new kind" in repr(result)
    with pytest.raises(rl.MethodError, match="'new', which is a new kind"):
        ask(lag(new()), method="quadratic")


@NEW
def test_a_new_kind_is_refused_even_where_it_seems_not_to_matter(new):
    system = rl.uss([[-1]], new() + 1, [[1]])
    loop = rl.sampled_data(system, 0.1, 0.1)
    for proof in PROOFS.values():
        assert proof.refusal(system, Claim()) and proof.refusal(loop, Claim())
    assert rl.max_rate(system).lower == rl.max_sampling_period(system, 0.1).lower == 0


@pytest.mark.parametrize(
    ("method", "dt"),
    [
        ("auto", 0),
        ("quadratic", 0),
        ("guardian", 0),
        ("zhou-khargonekar", 0),
        ("konstantopoulos-antsaklis", 1),
    ],
)
def test_a_proof_about_a_real_block_does_not_verify_for_a_new_kind(method, dt):
    real = lag(rl.NormBounded("new", 1, 0.5), dt)
    certificate = rl.stability_margin(real, method=method).certificate
    assert certificate.verify()
    assert not replace(certificate, system=lag(new_block(), dt)).verify()


@NEW
@pytest.mark.parametrize(
    "call", [rl.state_feedback, rl.output_feedback, rl.classic.zhou_khargonekar, rl.lmi.Stability]
)
def test_designs_and_published_bounds_name_a_new_kind(new, call):
    with pytest.raises(rl.ModelError, match="'new', which is a new kind"):
        call(lag(new()))


def test_a_real_element_that_the_claim_does_not_involve_is_no_obstacle():
    moving, k = rl.Parameter("v", 1, percent=10, rate=math.inf), rl.Parameter("k", 1, percent=50)
    system = rl.uss([[-k]], moving + rl.NormBounded("d", 1), [[1]])
    assert rl.stability_margin(system, method="kharitonov").lower == pytest.approx(2, rel=1e-3)
