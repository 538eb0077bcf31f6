"""Judges a design, on a loop that the oracle closes itself with the returned gain."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .. import case as described
from .arithmetic import DOUBLES, precise_arithmetics
from .ends import SLACK, check_bracket, check_proved, contradictions
from .measures import Escape, Growth
from .members import Evaluation, Member, join
from .sets import Domain


@dataclass
class DesignedLoop:
    """The loop from w to some rows of z, or with `weights` from the first state to the LQR cost.

    `measured` is None for state feedback.
    """

    plant: object
    controller: object
    controls: int
    measured: int | None
    rows: object = None
    weights: tuple | None = None


@Evaluation.__dict__["of"].register
def _(self, node: DesignedLoop):
    A, B, C, D = self.of(node.plant)
    (n, m), p = B.shape[1:], C.shape[1]
    w = m - node.controls
    if node.measured is None:
        Cy, Dy = self.of(np.eye(n)), self.zeros(n, m)
    else:
        p -= node.measured
        Cy, Dy = C[:, p:], D[:, p:]
    if node.weights:
        roots = scipy.linalg.block_diag(*(np.linalg.cholesky(M).T for M in node.weights))
        B = join([[self.of(np.eye(n)), B[:, :, w:]]])
        Dy = join([[self.zeros(Dy.shape[1], n), Dy[:, :, w:]]])
        Cz, Dz = self.of(roots[:, :n]), join([[self.zeros(len(roots), n), self.of(roots[:, n:])]])
    else:
        rows = list(range(p)) if node.rows is None else node.rows
        Cz, Dz = C[:, rows], D[:, rows]
    return self.close(
        Member(A, B, join([[Cz], [Cy]]), join([[Dz], [Dy]])), self.of(node.controller)
    )


def nominal_plant(case):
    stack = Evaluation(Domain(case).nominal(), 1, DOUBLES).of(case.system)
    return Member(*(matrix[0] for matrix in stack))


def closed(case, K, **performance):
    outputs, inputs = nominal_plant(case).D.shape
    controls, measured = case.options.get("ncon", inputs), None
    controller = described.Gain(K)
    if case.question == "output feedback":
        measured = case.options.get("nmeas", outputs)
        if len(K) > controls:
            (D, C), (B, A) = (np.hsplit(rows, [measured]) for rows in np.vsplit(K, [controls]))
            controller = described.StateSpace(A, B, C, D)
    loop = DesignedLoop(case.system, controller, controls, measured, **performance)
    return replace(case, system=loop)


def check_cost(case, design):
    options, objective = case.options, case.options["objective"]
    if objective == "lqr":
        loop = closed(case, design.K, weights=(options["Q"], options["R"]))
        quantity, cost = "h2", design.cost**0.5
    else:
        loop = closed(case, design.K, rows=options.get("cost_outputs"))
        quantity, cost = objective, design.cost
    yield from check_bracket(loop, design.performance)
    # A cost no better than the bracket behind it has just been checked.
    if quantity == "decay":
        is_bolder = cost > design.performance.lower
    else:
        is_bolder = cost < design.performance.upper * (1 - SLACK)
    if is_bolder or design.performance.quantity != quantity:
        yield f"the cost {design.cost!r} does not follow from {design.performance}"


def check_design(case, design):
    options, loop = case.options, closed(case, design.K)
    yield from check_bracket(loop, design.margin)
    if options["objective"] != "margin":
        yield from check_cost(case, design)
    size = np.linalg.norm(design.K, 2)
    if size > options.get("max_gain", np.inf) * (1 + SLACK):
        yield f"the gain has the norm {size!r}, above its limit"
    if "pattern" in options and design.K[options["pattern"] == 0].any():
        yield "the gain is not zero outside its pattern"
    if "hinf_limit" in options:
        limited = closed(case, design.K, rows=options.get("hinf_outputs"))
        yield from check_proved(limited, described.Bracket("hinf", 0, options["hinf_limit"]))
    if "poles" in options:
        escape = Escape(loop, options["poles"])
        for member in contradictions(Domain(loop), escape, 0.0, schedules=False):
            yield f"a pole leaves the region at {member}"


def check_no_controller(case, _):
    """An observer-based controller that stabilises the nominal plant refutes the claim."""
    A, B, C, D = nominal_plant(case)
    inputs = slice(-case.options.get("ncon", B.shape[1]), None)
    outputs = slice(-case.options.get("nmeas", len(C)), None)
    B, C, D = B[:, inputs], C[outputs], D[outputs, inputs]

    def regulator(A, B):
        Q, R = np.eye(len(A)), np.eye(B.shape[1])
        if not case.dt:
            return B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R)
        P = scipy.linalg.solve_discrete_are(A, B, Q, R)
        return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)

    try:
        K = regulator(A, B)
        if case.question == "output feedback":
            L = regulator(A.T, C.T).T
            K = np.block([[np.zeros(D.T.shape), K], [L, A - B @ K - L @ C + L @ D @ K]])
    except (np.linalg.LinAlgError, ValueError):
        return
    loop, domain = closed(case, K), Domain(case, scale=0.0)
    nominal = domain.schedules(np.zeros((1, 1, domain.genes)), np.ones((1, 1)))
    growth = Growth(loop)
    # The claim is also right if the set holds an ill-posed plant, which no loop can mend.
    members = Domain(case).schedules(
        np.random.default_rng(0).integers(-1, 2, (500, 1, domain.genes)), np.ones((500, 1))
    )
    if Growth(case).members(members)[1].min() > 0.05 and not any(
        growth.above(nominal, 0.0, arithmetic) for arithmetic in precise_arithmetics()
    ):
        yield f"no controller is said to exist, but K = {K.tolist()} stabilises the plant"
