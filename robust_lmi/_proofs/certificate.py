"""What every proof offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._model.family import Family
from .._numerics.arithmetic import Arithmetic, balls, exact_arithmetic
from .._numerics.process import quietly
from .acceptance import Accepts
from .claim import Claim


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(ABC):
    """A proof about `system` with its uncertainty at `scale`, checkable without a solver.

    A subclass lists in `accepts` what it is valid for. About anything else it proves nothing.
    """

    accepts: ClassVar[Accepts] = Accepts()

    system: Family
    scale: float

    def verify(self, exact: bool = False) -> bool:
        """Recheck the proof from the model.

        The check runs in double precision with a bound on every rounding error, or, with `exact`,
        in 256-bit ball arithmetic.
        """
        if not 0 <= self.scale < np.inf:
            return False
        try:
            with quietly():
                if self._refusal():
                    return False
                if not exact:
                    return bool(self._holds(balls))
                with exact_arithmetic() as lift:
                    return bool(self._holds(lift))
        except (ValueError, LookupError, ArithmeticError):  # data that do not fit prove nothing
            return False

    @property
    def _claim(self) -> Claim:
        """What is proved of every member."""
        return Claim()

    def _refusal(self) -> str | None:
        return self.accepts.refusal(self.system, self._claim)

    @property
    @abstractmethod
    def _method(self) -> str:
        """What a result calls this proof."""

    @abstractmethod
    def _holds(self, lift: Arithmetic) -> bool:
        """The proof itself, with all data lifted by `lift`."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at scale {self.scale:.6g}>"
