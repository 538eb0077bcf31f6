"""Loops in physical units with default options, beside sampling them in python-control.

    python benchmarks/engineering.py [DATA] [--quick] [--parts loops lqg size more] [--only NAME]

DATA is a folder with iss.mat and compleib.json; docs/benchmarks.md describes both. What needs a
missing file is left out. The exit status is 1 if a check fails or a target is missed.
"""

import argparse
import importlib.util
import math
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import loops
import more_loops
import numpy as np
from isolated import measure, print_header, print_row
from threadpoolctl import threadpool_limits

import robust_lmi as rl

QUESTIONS = {"margin": rl.stability_margin, "gain": rl.worst_case_gain, "decay": rl.decay_rate}
HAS_SLYCOT = importlib.util.find_spec("slycot") is not None
MEMBERS, QUICK_MEMBERS = 1000, 25  # that are timed
CHALLENGES = 40  # members that are tried against each proof, half of them at corners
FEW_PARAMETERS, TIGHT_GAP, LOOSE_GAP = 5, 1e-3, 5e-2
LQG_SECONDS, QUICK_LQG_STRIDE = 6.0, 10
SIZE_SECONDS = 120.0
NORM_ERROR = 1e-5  # of python-control's peak gain
LARGEST_SCALE = 1e3  # at which members are tried, if the margin is larger still


def solved(build, question, **options):
    """The result and its time, with building the model included."""
    start = time.perf_counter()
    result = QUESTIONS[question](build(), progress=False, **options)
    return result, time.perf_counter() - start


def gap(result):
    if result.lower == result.upper:
        return 0.0
    return (result.upper - result.lower) / abs(result.upper) if result.upper < math.inf else 1.0


def verdict(result):
    """On the declared set. A finite gain or a positive decay rate proves it stable."""
    if result.quantity == "margin":
        return result.verdict
    if result.quantity == "hinf":
        is_stable, is_unstable = result.upper < math.inf, result.lower == math.inf
    else:
        is_stable, is_unstable = result.lower > 0, result.upper <= 0
    return "stable" if is_stable else "unstable" if is_unstable else "undecided"


def ends(result):
    return f"{result.lower:.6g}", f"{result.upper:.6g}", f"{gap(result):.2%}"


def peak_gain(member):
    import control

    if HAS_SLYCOT:
        return control.linfnorm(member)[0]
    return control.norm(member, "inf", print_warning=False)


def sampling_seconds(loop, count):
    """For `MEMBERS` random members, each built and checked, from the time of `count`."""
    rng, start = np.random.default_rng(0), time.perf_counter()
    for places in rng.random((count, len(loop.ranges))):
        member = loop.member(places)
        member.poles() if loop.question == "margin" else peak_gain(member)
    return (time.perf_counter() - start) * MEMBERS / count


def is_contradicted(loop, result):
    """Whether python-control finds a member of the proved set that breaks the claim."""
    if result.certificate is None:
        return False
    scale = min(result.lower, LARGEST_SCALE) if loop.question == "margin" else 1.0
    places = np.random.default_rng(1).random((CHALLENGES, len(loop.ranges)))
    places[::2] = places[::2].round()
    for member in (loop.member(place, scale) for place in places):
        poles = member.poles()
        if (abs(poles).max() - 1 if member.dt else poles.real.max()) > 0:
            return True
        if loop.question == "gain" and peak_gain(member) > result.upper * (1 + NORM_ERROR):
            return True
    return False


def faults_of(name, result, loop=None):
    checks = {
        "does not verify": not result.verify(),
        "is undecided": verdict(result) == "undecided",
        "is contradicted by a sampled member": loop and is_contradicted(loop, result),
    }
    return [f"{name} {fault}" for fault, is_found in checks.items() if is_found]


def data_file(options, name, needed_by):
    found = sorted(options.data.rglob(name)) if options.data else []
    if not found:
        print(f"\n{needed_by} is left out: it needs {name} in DATA. See docs/benchmarks.md.")
    return found[0] if found else None


def chosen(named, options):
    return {name: each for name, each in named.items() if name in (options.only or named)}


def warm_up():
    """Imports and first calls, on a loop that is not measured."""
    for question in ("margin", "gain"):
        loop = loops.Loop(loops.stage, loops.stage_modes(2), question)
        solved(loop.uncertain, question)
    return loop


def twelve(options):
    named = chosen(loops.twelve_loops(data_file(options, "iss.mat", "station")), options)
    if not HAS_SLYCOT:
        print("\nslycot is not installed, so python-control is slower and the ratios flatter us.")
    sampling_seconds(warm_up(), QUICK_MEMBERS)
    header = "Loop", "States", "Parameters", "Lower", "Upper", "Gap", "Verdict"
    print_header(*header, "robust_lmi", f"{MEMBERS:,} samples", "Ratio")
    faults, ratios = [], []
    for name, loop in named.items():
        result, seconds = solved(loop.uncertain, loop.question)
        baseline = sampling_seconds(loop, QUICK_MEMBERS if options.quick else MEMBERS)
        ratios.append(baseline / seconds)
        size, times = (result.system.nstates, len(loop.ranges)), (seconds, baseline)
        cells = *size, *ends(result), verdict(result), *(f"{t:.3g} s" for t in times)
        print_row(name, *cells, f"{ratios[-1]:.3g}")
        faults += faults_of(name, result, loop)
        allowed = TIGHT_GAP if len(loop.ranges) <= FEW_PARAMETERS else LOOSE_GAP
        if gap(result) > allowed:
            faults.append(f"{name} has a gap above {allowed:.1%}")
    if ratios:
        print_row("Geometric mean", *[""] * 8, f"{statistics.geometric_mean(ratios):.3g}")
    return faults


def lqg(options):
    if not (path := data_file(options, "compleib.json", "The LQG part")):
        return []
    named = list(chosen(loops.lqg_loops(path), options).items())
    warm_up()
    faults, runs = [], {}
    for name, loop in named[:: QUICK_LQG_STRIDE if options.quick and not options.only else 1]:
        result, seconds = solved(loop.uncertain, "margin", time_limit=LQG_SECONDS)
        runs[name] = result, seconds, len(loop.ranges)
        faults += faults_of(name, result, loop)
    if not runs:
        return []
    results, times, _ = zip(*runs.values(), strict=True)
    decided = sum(result.verdict != "undecided" for result in results)
    closed = sum(result.converged for result in results)
    print_header("LQG loops", "Decided", "Closed", "Median", "Slowest")
    print_row(
        len(runs), decided, closed, f"{statistics.median(times):.2g} s", f"{max(times):.2g} s"
    )
    if closed < len(runs):
        print_header("Left open", "States", "Parameters", "Lower", "Upper", "Gap", "Verdict")
    for name, (result, _, count) in runs.items():
        if not result.converged:
            print_row(name, result.system.nstates, count, *ends(result), result.verdict)
    return faults


def stage(modes):
    return loops.Loop(loops.stage, loops.stage_modes(modes)).uncertain()


def margin_of(family, size):
    """Runs in a process of its own, whose peak memory then includes the recheck."""
    result, seconds = solved(partial(family, size), "margin", time_limit=SIZE_SECONDS)
    cells = result.system.nstates, len(result.system.parameters), *ends(result), result.verdict
    return cells, seconds, faults_of(f"{family.__name__}({size})", result)


def size(options):
    states, modes = ((100,), (5, 10)) if options.quick else ((100, 300, 1000), (5, 10, 20, 40))
    families = {"rod": (more_loops.rod, states), "structure": (more_loops.structure, states)}
    header = "Family", "States", "Parameters", "Lower", "Upper", "Gap", "Verdict"
    print_header(*header, "Time", "Peak memory")
    faults = []
    for name, (family, sizes) in chosen(families | {"stage": (stage, modes)}, options).items():
        for each in sizes:
            run = measure(partial(margin_of, family, each), warm_up)
            cells, seconds, found = run.value
            print_row(name, *cells, f"{seconds:.3g} s", f"{run.megabytes:.0f} MB")
            faults += found
    return faults


def more(options):
    named = chosen({build.__name__: build for build in more_loops.LOOPS}, options)
    warm_up()
    header = "Loop", "States", "Parameters", "Quantity", "Lower", "Upper", "Gap", "Verdict"
    print_header(*header, "Time")
    faults = []
    for name, build in named.items():
        for question in ("margin",) if options.quick else QUESTIONS:
            result, seconds = solved(build, question)
            cells = result.system.nstates, len(result.system.parameters), question, *ends(result)
            print_row(name, *cells, verdict(result), f"{seconds:.3g} s")
            faults += faults_of(f"the {question} of {name}", result)
    return faults


PARTS = {"loops": twelve, "lqg": lqg, "size": size, "more": more}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the public models")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="only these loops or families")
    parser.add_argument("--quick", action="store_true", help="fewer samples, and small problems")
    options = parser.parse_args()
    if options.data and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    if options.only and (unknown := set(options.only) - known_names(options.data)):
        parser.error(f"no loop or family is named {', '.join(sorted(unknown))}")
    with threadpool_limits(1):
        faults = [fault for part in options.parts for fault in PARTS[part](options)]
    for fault in faults:
        print(f"FAILED: {fault}", file=sys.stderr)
    return int(bool(faults))


def known_names(data):
    names = {*loops.twelve_loops(), "station", "rod", "structure", "stage"}
    for path in data.rglob("compleib.json") if data else ():
        names |= set(loops.lqg_loops(path))
    return names | {build.__name__ for build in more_loops.LOOPS}


if __name__ == "__main__":
    sys.exit(main())
