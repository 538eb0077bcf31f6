"""Random connections of systems."""

import numpy as np
import scipy.linalg
import scipy.signal

from .. import case as described
from .matrices import Sketch, ordinary
from .parts import part


def operand(draft, outputs, inputs, direct):
    if draft.chance(0.15, "connection: nested"):
        return system(draft, outputs, inputs, direct)
    return part(draft, outputs, inputs, direct)


def series(draft, outputs, inputs, direct):
    inner = draft.size(1, 2)
    last = operand(draft, outputs, inner, draft.chance(0.3))
    return described.Series(last, part(draft, inner, inputs, direct))


def scalar_gain(draft, outputs, inputs, direct):
    """A parameter times a system, in a loop so that the parameter matters."""
    if draft.certain or outputs * inputs > 1:
        return matrix_feedback(draft, outputs, inputs, direct)
    factor, plant = draft.factor(), part(draft, 1, 1, direct)
    gain = described.Gain(factor * (draft.decades(-0.7, 0.2) / draft.peak(plant)))
    return described.Feedback(described.Series(gain, plant))


def parallel(draft, outputs, inputs, direct):
    left, right = operand(draft, outputs, inputs, direct), part(draft, outputs, inputs, direct)
    return described.Parallel(left, right, draft.pick([1, -1]))


def loop_gain(draft, plant, controls, measured):
    K = draft.rng.normal(size=(controls, measured))
    return K / np.linalg.norm(K, 2) * draft.decades(-0.7, 0.3) / draft.peak(plant)


def dynamic_controller(draft, K):
    """A filter of modest gain, times K."""
    n, controls = draft.size(1, 2), len(K)
    A = ordinary(draft, n)
    A = scipy.linalg.expm(A) if draft.dt else draft.speed * A
    B = draft.rng.normal(size=(n, controls)) * 0.5 * draft.speed @ K
    C = draft.rng.normal(size=(controls, n)) * 0.5
    return described.StateSpace(A, B, C, K * draft.pick([0, 0.5]))


def sign(draft):
    return 1 if draft.chance(0.25, "connection: positive sign") else -1


def unit_feedback(draft, outputs, inputs, direct):
    size = max(outputs, inputs)
    plant = operand(draft, size, size, direct)
    K = loop_gain(draft, plant, size, size)
    loop = described.Feedback(
        described.Series(plant, dynamic_controller(draft, K)), None, sign(draft)
    )
    if size > 1:
        draft.features.add("connection: no argument on MIMO")
    return loop if outputs == inputs else described.Channels(loop, slice(outputs), slice(inputs))


def matrix_feedback(draft, outputs, inputs, direct):
    plant = operand(draft, outputs, inputs, direct)
    K = loop_gain(draft, plant, inputs, outputs)
    K = K.item() if K.size == 1 else K
    if draft.chance(0.3):
        K = draft.factor() * K
    return described.Feedback(plant, described.Gain(K), sign(draft))


def dynamic_feedback(draft, outputs, inputs, direct):
    plant = operand(draft, outputs, inputs, direct)
    controller = dynamic_controller(draft, loop_gain(draft, plant, inputs, outputs))
    if draft.chance(0.4):
        library = draft.choose("foreign", {"python-control": 1, "scipy.signal": 1})
        controller = described.Foreign(library, controller)
    return described.Feedback(plant, controller, sign(draft))


def partial_feedback(draft, outputs, inputs, direct):
    # With nothing left over on one side, the controller's channels stay as the outer ones.
    controls, measured = draft.pick([(1, 1), (1, 1), (2, 1), (None, 1), (1, None)])
    plant = part(draft, outputs + (measured or 0), inputs + (controls or 0), direct)
    K = loop_gain(draft, plant, controls or inputs, measured or outputs)
    controller = dynamic_controller(draft, K) if draft.chance(0.4) else described.Gain(K)
    return described.Feedback(plant, controller, sign(draft))


def feedthrough_loop(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct)
    for key in "" if draft.certain else ["D" if direct else "A", draft.pick("ABC")]:
        if draft.chance(0.5, "uncertainty: block in a loop"):
            sketch.add_matrix(draft.block(1, 1), (1, 1), key)
        else:
            sketch.add_scalar(draft.factor() - 1, key)
    plant = sketch.system()
    return described.Feedback(plant, described.Gain(loop_gain(draft, plant, inputs, outputs)))


def indexing(draft, outputs, inputs, direct):
    def some(count):
        listed = draft.rng.permutation(count + 1)[:count].tolist()
        return draft.pick([listed, slice(1, None), listed[0] if count == 1 else slice(count)])

    whole = operand(draft, outputs + 1, inputs + 1, direct)
    return described.Channels(whole, some(outputs), some(inputs))


CONNECTIONS = {
    "none": (10, part),
    "series": (2, series),
    "scalar gain": (1.5, scalar_gain),
    "parallel": (1.5, parallel),
    "feedback without argument": (2, unit_feedback),
    "matrix feedback": (2, matrix_feedback),
    "dynamic feedback": (2, dynamic_feedback),
    "partial feedback": (2, partial_feedback),
    "feedthrough loop": (1.5, feedthrough_loop),
    "indexing": (1, indexing),
}


def system(draft, outputs, inputs, direct):
    """`direct` allows feedthrough."""
    return draft.entry("connection", CONNECTIONS)(draft, outputs, inputs, direct)
