"""Builds the package's model from a case, through the public interface only."""

import operator
from functools import singledispatchmethod

import control
import numpy as np
import scipy.signal

import robust_lmi as rl

from . import case as described


def build(case):
    return Builder(case, case.dt).whole(case.system)


class Builder:
    def __init__(self, case, dt):
        self.case, self.dt, self.declared = case, dt, {}

    def whole(self, node):
        if isinstance(node, described.Sampled):
            plant, controller = self.whole(node.plant), self.digital(node)
            if node.period is None:
                return plant, controller
            return rl.sampled_data(plant, controller, node.period)
        system = self.system(node)
        for region in self.case.later_regions:
            system = rl.uss(system, region=region)
        return system

    def digital(self, loop):
        dt = loop.period if isinstance(loop.period, float) else True
        return Builder(self.case, dt).make(loop.controller)

    def system(self, node):
        """As `make`, with a foreign object converted so that the package's methods are called."""
        made = self.make(node)
        foreign = isinstance(node, described.Foreign | described.TransferMatrix)
        return rl.uss(made) if foreign else made

    def once(self, node, declare):
        if node.name not in self.declared:
            self.declared[node.name] = declare()
        return self.declared[node.name]

    @singledispatchmethod
    def make(self, node: object):
        return node

    @make.register
    def _(self, node: described.Operation):
        operands = [self.make(operand) for operand in node.operands]
        return (
            operands[0].T if node.name == "transpose" else getattr(operator, node.name)(*operands)
        )

    @make.register
    def _(self, node: described.Scalar):
        sides = node.nominal - node.low, node.high - node.nominal
        if node.given_as == "percent":
            sides = tuple(100 * side / node.nominal for side in sides)
        given = {node.given_as: (node.low, node.high) if node.given_as == "bounds" else sides}
        return self.once(
            node, lambda: rl.Parameter(node.name, node.nominal, rate=node.rate, **given)
        )

    @make.register
    def _(self, node: described.Interval):
        return self.once(
            node, lambda: rl.interval(node.lower, node.upper, rate=node.rate, name=node.name)
        )

    @make.register
    def _(self, node: described.Block):
        return self.once(
            node, lambda: rl.NormBounded(node.name, node.shape, node.bound, rate=node.rate)
        )

    @make.register
    def _(self, node: described.Gain):
        return self.make(node.K)

    @make.register
    def _(self, node: described.StateSpace):
        matrices = map(self.make, (node.A, node.B, node.C, node.D))
        return rl.uss(*matrices, dt=self.dt, region=self.case.part_region)

    @make.register
    def _(self, node: described.Transfer):
        return rl.utf(list(map(self.make, node.num)), list(map(self.make, node.den)), dt=self.dt)

    @make.register
    def _(self, node: described.Polytope):
        weights = node.weights
        return rl.polytopic(node.vertices, dt=self.dt, rate=weights.rate, name=weights.name)

    @make.register
    def _(self, node: described.Foreign):
        numbers = [np.array(part) for part in vars(node.system).values()]
        if node.library == "python-control":
            return (control.tf if len(numbers) == 2 else control.ss)(*numbers, self.dt)
        if not self.dt:
            return scipy.signal.lti(*numbers)
        # SciPy has two spellings of an unspecified period.
        unspecified = self.dt is True and len(numbers) == 2
        return scipy.signal.dlti(*numbers, dt=None if unspecified else self.dt)

    @make.register
    def _(self, node: described.TransferMatrix):
        return control.tf(node.nums, node.dens, self.dt)

    @make.register
    def _(self, node: described.Series):
        return self.system(node.last) * self.make(node.first)

    @make.register
    def _(self, node: described.Parallel):
        left, right = self.system(node.left), self.make(node.right)
        return left + right if node.sign > 0 else left - right

    @make.register
    def _(self, node: described.Feedback):
        plant = self.system(node.plant)
        arguments = [] if node.controller is None else [self.make(node.controller)]
        return plant.feedback(*arguments, **({"sign": 1} if node.sign > 0 else {}))

    @make.register
    def _(self, node: described.Channels):
        return self.system(node.system)[node.outputs, node.inputs]
