"""From a model and a claim to the loop ``M`` and the entries of Delta that close it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._lti.regions import stable_region
from ..._model.family import Family
from ..._model.lft import LFT, Occurrence
from ..._model.sampled import SampledDataSystem
from ..._model.system import UncertainSystem
from ..._model.uncertainty.block import Block
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, balls, exact_arithmetic
from ..._numerics.complex_arithmetic import as_ball, as_complex
from ..claim import Claim
from ..domain.subdomain import Unprovable
from ..lyapunov.conditions import Part
from .channels import Channels, FullChannels, RealChannels, RemainderChannels
from .condition import Structure
from .hold import collocated
from .network import Network, open_loop
from .response import LongLoop, ModalLoop, changed
from .terms import factor_bounds

DOUBLES, LONG_CHANGES, LONG_RESPONSE = 0, 1, 2
MAX_CHANGES = 8
ONE_STEP = "of a sampled-data loop it proves only stability, at a constant period and parameters"
_ANGLE_ROUNDING = 1e-14


def region_of(system: Family, claim: Claim) -> Part:
    """Where the claim puts the poles."""
    part = claim.part or stable_region(bool(system.dt)).parts[0]
    if part[0] == "sector" or not (claim.is_meaningful and np.isfinite(part[1:]).all()):
        raise Unprovable("it needs a half-plane or a disc")
    return part


def band_positions(system: Family, claim: Claim) -> tuple[float, float]:
    """Positions on the boundary that lie strictly outside the claim's band."""
    if claim.band is None:
        return -math.inf, math.inf
    wider = np.array([1 - _ANGLE_ROUNDING, 1 + _ANGLE_ROUNDING])
    ends = np.array(claim.band) * wider
    if system.dt:
        angles = ends * float(system.dt)
        ends = np.tan(np.minimum(angles, math.pi * wider[0]) / 2) * wider
        ends[1] = ends[1] if angles[1] < math.pi * wider[0] else math.inf
    return float(ends[0]) - 1e-300, float(ends[1]) + 1e-300


class Unfolded:
    """``A``, or for a gain ``[[A, B], [C, D]]``, as a rational matrix and blocks.

    `structured` takes the form that keeps the implicit signals of inverses and connections, and
    `order` is that of the approximant of each hold.
    """

    def __init__(self, system: Family, claim: Claim, structured: bool, order: int) -> None:
        self.system, self.structured, self.order = system, structured, order
        states, none = np.arange(system.nstates), np.zeros(0, dtype=int)
        if isinstance(system, SampledDataSystem):
            if not system._has_one_step or claim != Claim():
                raise Unprovable(ONE_STEP)
            lft, others = system._step._lft, [M._lft for M in system._block_loops]
        else:
            assert isinstance(system, UncertainSystem)
            lft = (system._realisation.matrix if structured else system._matrix)._lft
            if lft.shape != system._matrix._lft.shape:
                raise Unprovable("the system is improper")
            lft = lft if claim.norm else lft.select(states, states)
            others = [M._lft for M in system._flows if not M._lft.parts()[3].is_zero]
        if others:  # they have no effect, but the cover then shows that they are well-posed too
            loops = ((other.select(none, none), 0, 0) for other in others)
            lft = LFT.assemble([(lft, 0, 0), *loops], lft.shape)
        self.lft, self.remainders = collocated(lft, order, system._space)

    def structure(self, claim: Claim, scale: float, offsets: Array) -> Structure:
        """The entries of Delta. `offsets` holds the coordinate of each channel of the network."""
        lft, space = self.lft, self.system._space
        row, column = (size - self.system.nstates for size in lft.shape)
        remainders = {remainder.block: remainder for remainder in self.remainders}
        channels: list[Channels] = []
        if claim.norm:
            band, bound = band_positions(self.system, claim), abs(claim.inverse_gain)
            channels.append(FullChannels(np.arange(column), np.arange(row), bound, band))
        real: dict[int, list[tuple[int, int]]] = {}
        for entry in lft.operators:
            if type(entry) is not Occurrence or type(entry.block) is not Block:
                raise Unprovable("the model holds an entry that has no scalings")
            drives, feeds = column + np.arange(entry.shape[0]), row + np.arange(entry.shape[1])
            if remainder := remainders.get(entry.block):
                own = remainder, entry.transposed, space.nominal
                channels.append(RemainderChannels(drives, feeds, *own))
            elif entry.shape == (1, 1):
                real.setdefault(space.slices[entry.block.name].start, []).append((column, row))
            else:
                bound = math.nextafter(entry.block.bound * scale, math.inf)
                channels.append(FullChannels(drives, feeds, bound))
            row, column = row + len(feeds), column + len(drives)
        for place, coordinate in enumerate(offsets):
            real.setdefault(int(coordinate), []).append((column + place, row + place))
        for coordinate, pairs in real.items():
            drives, feeds = np.array(pairs).T
            channels.append(RealChannels(drives, feeds, coordinate))
        return Structure(channels, (row + len(offsets), column + len(offsets)))

    def state_space(
        self, scale: float, network: Network, lift: Arithmetic
    ) -> tuple[list[Lifted], Array]:
        """``A``, ``B``, ``C`` and ``D`` of the loop, and the coordinate of each channel."""
        system, lft, n = self.system, self.lft, self.system.nstates
        bounds = factor_bounds(system, {*system._divisors, *lft.core.divisors}, scale, lift)
        X, offsets = open_loop(lft, network, system._space, bounds, lift)
        return [X[:n, :n], X[:n, n:], X[n:, :n], X[n:, n:]], offsets


@dataclass(frozen=True, eq=False)
class Reduction:
    """How a model becomes a loop of modes. All of it is proposed, and none of it is trusted.

    Attributes
    ----------
    structured, order
        How the model is `Unfolded`.
    changes
        The model's state is the product of these matrices times the new one.
    blocks
        The sizes of the triangular blocks to which that brings ``A``.
    precision
        What is done in long numbers even by the ordinary check: nothing (`DOUBLES`), the changes
        (`LONG_CHANGES`), or the response on each interval too (`LONG_RESPONSE`).
    """

    structured: bool
    order: int
    network: Network
    changes: tuple[Array, ...]
    blocks: Array
    precision: int = DOUBLES

    def loop(self, model: Unfolded, scale: float, lift: Arithmetic) -> tuple[ModalLoop, Array]:
        """The loop, enclosed for every member at this scale, and the coordinate of each channel."""
        if not 0 < len(self.changes) <= MAX_CHANGES:
            raise Unprovable("the changes of coordinates are missing, or too many")

        def transformed(arithmetic: Arithmetic) -> tuple[list[Lifted], Array]:
            (A, B, C, D), offsets = model.state_space(scale, self.network, arithmetic)
            for V in self.changes:
                A, B, C = changed((A, B, C), V)
            return [A, B, C, as_complex(D)], offsets

        if self.precision != DOUBLES and lift is balls:
            with exact_arithmetic() as long:
                exact, offsets = transformed(long)
                A, B, C, D = map(as_ball, exact)
        else:
            exact, offsets = transformed(lift)
            A, B, C, D = exact
        loop = ModalLoop.of(A, B, C, D, self.blocks, lift)
        is_long = self.precision == LONG_RESPONSE
        return replace(loop, long=LongLoop(exact)) if is_long else loop, offsets
