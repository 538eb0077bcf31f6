import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Tests run in parallel on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def without_frequency(monkeypatch):
    """For tests of what "auto" does with the Lyapunov proofs, which it would not reach."""
    monkeypatch.setattr(
        "robust_lmi._analysis.proofs.frequency.Frequency.is_needed", lambda *_: False
    )
