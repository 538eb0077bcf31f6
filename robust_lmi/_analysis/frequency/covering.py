"""A cover in the making: cells are solved, checked and cut in rounds, a whole batch at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np

from ..._budget import Budget
from ..._numerics.arithmetic import Array
from ..._proofs.claim import Claim
from ..._proofs.frequency.certificate import FrequencyCertificate
from ..._proofs.frequency.channels import Cells, RealChannels, RemainderChannels
from ..._proofs.frequency.condition import Scalings
from ..._proofs.frequency.cover import POSITION, Cuts, meets_the_set
from ..._proofs.frequency.reduction import band_positions, region_of
from ..._proofs.frequency.terms import offset_box
from .cells import FAILS, HOLDS, CellWork, Solved, middles
from .reducing import Reduced

# Why a cover can get stuck.
ROUNDING = "rounding errors hide whether its inequalities hold"
APPROXIMANT = "the plant is too fast for its sampling period to be enclosed closely"
RELAXATION = "its scalings fall short, and no parameter is left whose splitting would help"
SIZE = "its cells would not fit in the memory limit"

_UNSOLVED = -1
_FIRST_CELLS = 12
_BATCH_SECONDS, _LEAST_BATCH = 0.2, 4  # of solves between two looks at the clock and the witness
_SHARED_SECONDS = 0.05  # less work than this is not worth sending to a worker
_CHECKS_IN_A_SOLVE = 15
_HASTY, _PATIENT = 16, 50  # iterations. Nearly every feasible cell takes fewer than the first.
_NARROWEST = 1e-13  # relative; the ends of a narrower interval or range would round
_FARTHEST = 1e30  # times the poles: nothing changes out there
_VERY_COARSE = 30.0  # an enclosure so much too wide is cut in four
_DOUBTS = 3  # cuts in a row for the enclosure's sake, after which rounding may be the cause
_PATIENCE = 2  # cuts in a row of an interval that left both halves failing; then its box is cut
_OFF_CENTRE = 0.6  # how far towards an end a range may be cut
_LEAST_BLAME = 1e-3  # of the parameters together; with less, a block is the obstacle
_NEAR_CENTRE = 4.0  # times a remainder at the centre of a box: cuts cannot shrink it much more
_MOST_REMAINDER_CUTS = 12  # for a hold's sake, past which a higher order is cheaper


@dataclass(frozen=True)
class _Pending:
    """Leaves that are not yet proved. The last column of `low` and `high` is the position.

    `source` is the row of the scalings to try. `streak` counts the latest cuts of the interval.
    """

    node: Array
    low: Array
    high: Array
    source: Array
    streak: Array

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, chosen: Any) -> _Pending:
        return _Pending(*(getattr(self, field.name)[chosen].copy() for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence[_Pending]) -> _Pending:
        names = (field.name for field in fields(_Pending))
        return _Pending(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    @property
    def cells(self) -> Cells:
        ends = np.column_stack([self.low[:, POSITION], self.high[:, POSITION]])
        return Cells(ends, self.low[:, :POSITION], self.high[:, :POSITION])


# Is shown points and positions that resist, the likeliest first. True if that moves the goal.
Suspect = Callable[[Array, Array], bool]


class Covering:
    """The cells of one claim. What is proved stays proved when the claim is made easier.

    `stuck` says why, once a cell can be neither proved nor cut. `work` is what has been spent, in
    the seconds of `CellWork.cost`. `suspects` are the latest points and positions to resist.
    """

    def __init__(self, reduced: Reduced, claim: Claim, scale: float) -> None:
        self.system, self.reduced, self.work = reduced.model.system, reduced, 0.0
        self.suspects: tuple[Array, Array] | None = None
        self.may_raise_order, self._iterations = False, _HASTY
        self._cuts: list[tuple[Array, Array, Array]] = []
        self._served: list[tuple[Array, Array]] = []
        self._count = self._remainder_cuts = 0
        low, high = offset_box(self.system, scale)
        box = np.append(low, 0.0)[None], np.append(high, np.inf)[None]
        self._pending = _Pending(np.array([0]), *box, np.array([_UNSOLVED]), np.array([0]))
        self.aim_at(claim, scale)
        structure = self.batches.structure
        count = int(not structure.size)  # without uncertainty, one empty row serves every cell
        X = np.zeros((count, 2, structure.entries.shape[1]), dtype=complex)
        self._scalings = Scalings(np.ones((count, 2)), X, *np.zeros((2, count, structure.size)))
        self._pending.source[:] = 0 if count else _UNSOLVED
        for position in self._first_positions():
            halves = self._cut(self._pending[-1:], np.array([POSITION]), np.array([position]))
            self._pending = _Pending.joined([self._pending[:-1], halves])

    def aim_at(self, claim: Claim, scale: float) -> None:
        """Go on with a smaller set or a higher gain, for the same boundary."""
        system, reduced = self.system, self.reduced
        self.claim, self.scale, self.stuck = claim, scale, ""
        structure = reduced.model.structure(claim, scale, reduced.offsets)
        self.batches = CellWork(reduced.loop, structure, region_of(system, claim), self._iterations)
        pending, (low, high) = self._pending[:], offset_box(system, scale)
        pending.low[:, :POSITION] = np.maximum(pending.low[:, :POSITION], low)
        pending.high[:, :POSITION] = np.minimum(pending.high[:, :POSITION], high)
        pending.streak[:] = 0
        self._pending = pending[meets_the_set(system, scale, pending.cells)]
        channels = list(enumerate(structure.channels))
        real = [(i, each.coordinate) for i, each in channels if isinstance(each, RealChannels)]
        self._real, self._coordinates = np.array(real, dtype=int).reshape(-1, 2).T
        self._remainders = [i for i, each in channels if isinstance(each, RemainderChannels)]

    def use(self, reduced: Reduced) -> None:
        """Go on with the same loop, enclosed more closely."""
        self.reduced = reduced
        self.aim_at(self.claim, self.scale)

    def take_more_care(self) -> bool:
        """Let the solver go on for longer. False if it does already."""
        was_hasty, self._iterations = self._iterations == _HASTY, _PATIENT
        self.batches = replace(self.batches, iterations=_PATIENT)
        return was_hasty

    def fork(self) -> Covering:
        other = copy.copy(self)
        other._cuts, other._served = list(self._cuts), list(self._served)
        other._pending = self._pending[:]
        return other

    @property
    def left(self) -> int:
        return len(self._pending)

    def run(self, budget: Budget, work: float, suspect: Suspect) -> bool:
        """True once every cell is proved. It stops after about so much more work."""
        limit = self.work + work
        while self.left and not (self.stuck or budget.expired) and self.work < limit:
            if (self._pending.source != _UNSOLVED).any():
                self._check(budget)
            elif self._solve(budget) and self.suspects and suspect(*self.suspects):
                break
            if self._bytes > 1e9 * budget.memory_limit:
                self.stuck = SIZE
            budget.report(f"{self._count + 1 - self.left} cells proved, {self.left} to go")
        return not self.left

    @property
    def _bytes(self) -> float:
        """What the check of its certificate holds at once."""
        structure = self.batches.structure
        numbers = 8 * self.system._space.size + 8 * structure.entries.shape[1] + 4 * structure.size
        return 8.0 * self._count * (numbers + 16)

    def certificate(self) -> FrequencyCertificate:
        """Of a finished cover. It is still to be verified."""
        nodes, sources = (np.concatenate(part) for part in zip(*self._served, strict=True))
        used, sources = np.unique(sources, return_inverse=True)
        served = np.zeros(2 * self._count + 1, dtype=int)
        served[nodes] = sources
        cuts = Cuts(*(np.concatenate(part) for part in zip(*self._cuts, strict=True)))
        evidence = self.reduced.reduction, cuts, served, *self._scalings.part(used)
        return FrequencyCertificate(self.system, self.scale, self.claim, *evidence)

    # Cutting.

    def _first_positions(self) -> Array:
        kind, centre, radius = self.batches.part
        poles = self.batches.loop.poles - centre
        speeds = abs(poles if kind == "half-plane" else (poles - radius) / (poles + radius))
        speeds = np.clip(np.nan_to_num(speeds, nan=1.0), 1e-100, 1e100)
        self._farthest = speeds.min() / _FARTHEST, speeds.max() * _FARTHEST
        low, high = speeds.min() / 2, speeds.max() * 2
        count = int(min(2 + np.log2(high / low) / 1.5, _FIRST_CELLS))
        band = np.array(band_positions(self.system, self.claim))
        return np.union1d(np.geomspace(low, high, count), band[(band > 0) & (band < np.inf)])

    def _cut(self, cells: _Pending, axes: Array, values: Array) -> _Pending:
        count = len(cells)
        self._cuts.append((cells.node, axes, values))
        halves, places = cells[np.repeat(np.arange(count), 2)], 2 * np.arange(count)
        halves.node[:] = 2 * self._count + 1 + np.arange(2 * count)
        halves.high[places, axes] = halves.low[places + 1, axes] = values
        self._count += count
        return halves

    def _can_halve(self, cells: _Pending) -> Array:
        low, high = cells.cells.ends.T
        inside = (high > self._farthest[0]) & (low < self._farthest[1])
        return inside & (high * (1 - _NARROWEST) > low)

    def _halve(self, cells: _Pending) -> _Pending:
        cells.streak[:] += 1
        return self._cut(cells, np.full(len(cells), POSITION), middles(cells.cells.ends))

    # Rounds.

    def _shared(self, count: int, seconds: float, budget: Budget) -> list[slice]:
        """A part of so many cells for each worker that is worth its while."""
        workers = 1 if self.reduced.loop.long else budget.workers  # long numbers cannot be sent
        parts = int(max(1, min(workers, count, count * seconds / _SHARED_SECONDS)))
        ends = np.linspace(0, count, parts + 1).astype(int)
        return [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]

    def _checked(self, ends: Array, sources: Array, budget: Budget) -> Array:
        seconds = self.batches.cost / _CHECKS_IN_A_SOLVE
        self.work += len(ends) * seconds
        parts = self._shared(len(ends), seconds, budget)
        items = [(ends[part], self._scalings.part(sources[part])) for part in parts]
        return np.concatenate(budget.map(self.batches.check, items))

    def _check(self, budget: Budget) -> None:
        is_due = self._pending.source != _UNSOLVED
        cells, rest = self._pending[is_due], self._pending[~is_due]
        ends = cells.cells.ends
        # An interval of no width is checked too, to see what rounding alone costs.
        probes = np.flatnonzero(cells.streak >= _DOUBTS)
        probes = probes[:: max(1, len(probes) // 4)]
        points = np.repeat(middles(ends[probes])[:, None], 2, axis=1)
        sources = np.append(cells.source, cells.source[probes])
        found, at_points = np.split(
            self._checked(np.vstack([ends, points]), sources, budget), [len(cells)]
        )
        self._served.append((cells.node[found == HOLDS], cells.source[found == HOLDS]))
        cells.source[found == FAILS], cells.streak[found == FAILS] = _UNSOLVED, 0
        coarse = found > 0
        if (at_points > 0).any() or not self._can_halve(cells[coarse]).all():
            self.stuck, self._pending = ROUNDING, _Pending.joined([rest, cells[found != HOLDS]])
            return
        halves = self._halve(cells[coarse])
        again = np.repeat(found[coarse] > _VERY_COARSE, 2) & self._can_halve(halves)
        parts = rest, cells[found < 0], halves[~again], self._halve(halves[again])
        self._pending = _Pending.joined(parts)

    def _solve(self, budget: Budget) -> bool:
        """True if a cell resists."""
        seconds = self.batches.cost
        batch = max(_LEAST_BATCH, int(_BATCH_SECONDS / seconds)) * budget.workers
        cells, rest = self._pending[:batch], self._pending[batch:]
        items = [cells.cells.part(part) for part in self._shared(len(cells), seconds, budget)]
        found = Solved(
            *map(np.concatenate, zip(*budget.map(self.batches.solve, items), strict=True))
        )
        if budget.expired:
            return False
        self.work += len(cells) * seconds
        good = found.feasible
        cells.source[good], cells.streak[good] = len(self._scalings.X) + np.arange(good.sum()), 0
        pairs = zip(self._scalings, found, strict=False)
        self._scalings = Scalings(*(np.concatenate([old, new[good]]) for old, new in pairs))
        failed, found = cells[~good], Solved(*(part[~good] for part in found))
        if len(failed):
            self._note_suspects(failed, found)
        self._pending = _Pending.joined([rest, cells[good], self._parts(failed, found)])
        return bool(len(failed))

    def _places(self, cells: _Pending, shares: Array) -> Array:
        """The offsets of the real parameters at these places in their ranges, from -1 to 1."""
        low, high = cells.low[:, self._coordinates], cells.high[:, self._coordinates]
        return low + (high - low) * (1 + shares[:, self._real]) / 2

    def _note_suspects(self, cells: _Pending, found: Solved) -> None:
        points = np.tile(self.system._space.nominal, (len(cells), 1))
        points[:, self._coordinates] += self._places(cells, found.worst)
        order = np.argsort(found.too_long, kind="stable")
        self.suspects = points[order], found.position[order]

    def _narrowing(self, cells: _Pending) -> tuple[Array, Array]:
        """How much halving each range shrinks the remainders, and where that is not enough."""
        channels, (ends, low, high) = self.batches.structure.channels, cells.cells
        count, middle = len(self._coordinates), (low + high) / 2
        lows, highs = (np.tile(side, (2 * count + 2, 1, 1)) for side in (low, high))
        for place, coordinate in enumerate(self._coordinates):
            lows[2 * place, :, coordinate] = highs[2 * place + 1, :, coordinate] = middle[
                :, coordinate
            ]
        lows[-1] = highs[-1] = middle
        boxes = Cells(ends, lows.reshape(-1, low.shape[1]), highs.reshape(-1, low.shape[1]))
        bounds = (cast(RemainderChannels, channels[i]).bound(boxes) for i in self._remainders)
        logs = [np.log(np.fmin(bound, 1e300) + 1e-300).mean(axis=(1, 2)) for bound in bounds]
        sizes = np.mean(logs, axis=0).reshape(-1, len(cells))
        gains = sizes[-2] - sizes[:-2].reshape(count, 2, len(cells)).mean(axis=1)
        widths = (high - low)[:, self._coordinates] / self.system._space.widths[self._coordinates]
        gains = np.maximum(gains.T, 0) + 2 * _LEAST_BLAME * widths / widths.max(initial=1e-300)
        return gains, sizes[-2] - sizes[-1] < np.log(_NEAR_CENTRE)

    def _parts(self, cells: _Pending, found: Solved) -> _Pending:
        """Each cell is cut along its interval, or across the parameter that is most to blame."""
        coordinates, count = self._coordinates, len(cells)
        low, high = cells.low[:, coordinates], cells.high[:, coordinates]
        blame = found.blame[:, self._real] * (high - low > _NARROWEST * (abs(low) + abs(high)))
        by_remainder = found.blame[:, self._remainders].sum(axis=1) > blame.max(axis=1, initial=0)
        is_coarse = np.zeros(count, dtype=bool)
        if by_remainder.any():
            blame[by_remainder], is_coarse[by_remainder] = self._narrowing(cells[by_remainder])
        siblings = np.where(cells.node % 2, cells.node + 1, cells.node - 1)
        streak = cells.streak * np.isin(siblings, cells.node)
        can_halve = found.too_long & self._can_halve(cells)
        by_box = (blame.sum(axis=1) > _LEAST_BLAME) & ~(can_halve & (streak < _PATIENCE))
        self._remainder_cuts += (by_box & is_coarse).sum()
        if self.may_raise_order and self._remainder_cuts > _MOST_REMAINDER_CUTS:
            self.stuck = APPROXIMANT
        elif not (can_halve | by_box).all():
            self.stuck = APPROXIMANT if by_remainder[~(can_halve | by_box)].any() else RELAXATION
        if self.stuck:
            return cells
        axes, values = np.full(count, POSITION), middles(cells.cells.ends)
        if by_box.any():
            chosen = blame.argmax(axis=1)
            # The scalings are exact at the ends of a range, so one is put where the harm is.
            places = self._places(cells, np.clip(found.worst, -_OFF_CENTRE, _OFF_CENTRE))
            axes[by_box] = coordinates[chosen][by_box]
            values[by_box] = places[np.arange(count), chosen][by_box]
        halves = self._cut(replace(cells, streak=(streak + 1) * ~by_box), axes, values)
        return halves[meets_the_set(self.system, self.scale, halves.cells)]
