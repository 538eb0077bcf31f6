"""The oracle's own search for the worst member or schedule of a domain."""

from dataclasses import replace

import numpy as np

from . import estimates


def first_genes(rng, shape):
    """A mix of corners, inner points and points on few axes."""
    genes = rng.uniform(-1, 1, shape)
    style = rng.integers(4, size=(shape[0], 1, 1))
    genes = np.where(style > 0, np.sign(genes), genes)
    return np.where((style == 1) & (rng.random(shape) < 0.6), 0, genes)


def mutate(rng, genes):
    width = 10 ** rng.uniform(-2.3, 0, (len(genes), 1, 1))
    moved = genes + width * rng.normal(size=genes.shape) * (rng.random(genes.shape) < 0.6)
    reset = rng.random(genes.shape) < 0.5 / genes[0].size
    return np.clip(np.where(reset, rng.integers(-1, 2, genes.shape), moved), -1, 1)


def lengths(domain, measure, genes):
    """The segments' lengths: the first of the two genes is shared, and the second is their own."""
    if domain.discrete or (domain.periods is None and genes.shape[1] == 1):
        return np.ones(genes.shape[:2])
    shared, own = genes[:, :1, 0], genes[:, :, 1]
    if domain.periods is not None:
        shortest, longest = domain.periods
        share = (1 + (own if domain.periods_vary else shared + 0 * own)) / 2
        return np.maximum(shortest + share * (longest - shortest), 1e-6 * longest)
    # The shared genes of the first two segments pick a period and tune it.
    periods = np.sort([*resonant_periods(measure), *natural_times(measure)])
    period = periods[np.rint((1 + shared) / 2 * (len(periods) - 1)).astype(int)]
    shares = np.exp(2.5 * own)
    return period * np.exp(0.5 * genes[:, 1:2, 0]) * shares / shares.sum(axis=1, keepdims=True)


def resonant_periods(measure):
    """Those that pump the two least damped modes, each alone or against the other."""
    modes = estimates.continuous_poles(measure.nominal.A, measure.discrete)[0]
    swings = [mode.imag for mode in sorted(modes, key=lambda mode: -mode.real) if mode.imag > 0]
    return [2 * np.pi / (one + other) for one in swings[:2] for other in swings[:2]]


def natural_times(measure):
    speeds = np.maximum(np.abs(estimates.poles(measure.nominal.A)), 1e-20)
    return np.geomspace(0.5 / speeds.max(), 10 / speeds.min(), 4)


def segment_counts(domain, measure):
    if not domain.discrete:
        return [2, 4]
    resonant = [round(period) for period in resonant_periods(measure)[:1] if 6 < period < 70]
    return [2, 3, 4, 6, *resonant]


def evolve(rng, domain, measure, level, segments, population, generations):
    """The worst schedule found, and its score. Each of the measure's scores picks parents."""

    def decode(genes):
        return domain.schedules(genes[..., 2:], lengths(domain, measure, genes))

    genes = first_genes(rng, (2 * population, segments, 2 + domain.genes))
    genes[:, :, 0] = rng.uniform(-1, 1, genes.shape[:2])
    if segments > 1:  # Half start as square waves, which pump best.
        wave = np.where(np.arange(segments) < segments / 2, 1, -1)[:, None]
        genes[:population, :, 2:] = genes[:population, :1, 2:] * wave
        genes[: population // 2, :, 1] = 0
        # Off centre too, since a slow parameter pumps best near one end of its range.
        narrow = slice(0, population, 2)
        genes[narrow, segments // 2 :, 2:] *= rng.uniform(-1, 1, genes[narrow, :1, 2:].shape)
    for generation in range(generations, 0, -1):
        scores = np.nan_to_num(measure.estimate(decode(genes), level), nan=-np.inf)
        ranks = np.argsort(-scores, axis=1)
        parents = genes[ranks[:, : max(2, population // 16)].ravel()]
        if generation > 1:
            children = mutate(rng, parents[rng.integers(len(parents), size=population)])
            genes = np.concatenate([parents, children])
    return scores[0, ranks[0, 0]], decode(genes[ranks[0, :1]])


def near(rng, domain, measure, level, witness, count):
    """The worst of the witness, pulled into the domain, and of its neighbours there."""
    if domain.periods is not None:
        witness = replace(witness, lengths=np.clip(witness.lengths, *domain.periods))
    inside = domain.pulled_in(domain.slowed(witness), list(domain.shapes)).pick([0] * count)
    others = domain.schedules(first_genes(rng, (count, 1, domain.genes)), np.ones((count, 1)))
    shares = np.append(0, 10 ** rng.uniform(-6, -0.5, count - 1))

    def blend(name, value):
        return value + (shares * (others.starts[name] - value).T).T

    neighbours = inside.map(blend)
    scores = np.nan_to_num(measure.estimate(neighbours, level)[0], nan=-np.inf)
    return scores.max(), neighbours.pick([scores.argmax()])


def suspects(domain, measure, level, witness=None, schedules=True, effort=1.0):
    """The worst constant member found, and whatever else doubles put above the level."""
    rng = np.random.default_rng(0)
    population = max(8, int(effort * min(160, 8000 / measure.nominal.A[0].size)))
    if domain.genes or domain.periods is not None:
        yield evolve(rng, domain, measure, level, 1, population, 10)[1]
    else:
        yield domain.schedules(np.zeros((1, 1, 0)), np.ones((1, 1)))
    found = []
    if witness is not None and (schedules or witness.constant):
        count = max(4, population // witness.lengths.size // 2)
        found.append(near(rng, domain, measure, level, witness, count))
    if domain.moves and schedules:
        for segments in segment_counts(domain, measure):
            size = max(8, 2 * population // max(segments, 4))
            found.append(evolve(rng, domain, measure, level, segments, size, 14))
    yield from (schedule for score, schedule in found if score >= level)
