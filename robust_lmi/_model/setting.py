"""The time base and the parameter set that connected systems must agree on."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from .._errors import ModelError, warn
from .._lti.timebase import Timebase, common_timebase
from .family import Family
from .uncertainty.element import Element, merge_elements


def check_timebase(system: Family) -> None:
    if system.dt is None:
        warn(
            "the system has no time base (dt=None), and is taken to be in continuous time; "
            "say which it is with uss(sys, dt=0) or uss(sys, dt=period)"
        )


def common_setting(systems: Sequence[Family]) -> tuple[Timebase, str, Sequence[Element]]:
    """The time base, the region and the elements of a connection."""
    elements = merge_elements(system._space.elements for system in systems)
    dt = reduce(common_timebase, (system.dt for system in systems))
    return dt, common_region(systems), elements


def common_region(systems: Sequence[Family]) -> str:
    """The region of a connection, which must not shrink the set that any part declared."""
    spaces = [system._space for system in systems]
    rounded = [space for space in spaces if space.region != "box"]
    if not rounded:
        return "box"
    widest = max(rounded, key=lambda space: len(space.scalars))
    for space in spaces:
        agrees = len(space.scalars) < 2 or space.region == widest.region
        if not (agrees and set(space.scalars) <= set(widest.scalars)):
            raise ModelError(
                f"cannot connect a {widest.region} of parameters with a {space.region} of others; "
                "connect the systems as boxes, then give the result its region with "
                "uss(sys, region=...)"
            )
    return widest.region
