"""Random connections of systems."""

import numpy as np
import scipy.linalg
import scipy.signal

from .. import case as described
from .matrices import Sketch, ordinary
from .parts import part, plain_transfer, ratio, transfer

# Only a loop round every channel can be typed as a fraction.
PARTIAL_LOOPS = {"feedback": 3, "interconnect": 2}
LOOPS = PARTIAL_LOOPS | {"division": 2, "inverse": 1}


def typing(draft, ways):
    # In a further loop, a product with an inverse stands for two copies of its plant.
    return draft.choose("loop", ways | {"inverse": 0} if draft.nested else ways)


def loop(draft, plant, controller, sign=-1, ways=LOOPS):
    return described.Feedback(plant, controller, sign, typing(draft, ways))


def leading(system, outputs, inputs):
    return described.Channels(system, slice(outputs), slice(inputs))


def operand(draft, outputs, inputs, direct):
    if draft.chance(0.15, "connection: nested"):
        draft.nested = True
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
    return loop(draft, described.Series(gain, plant), None)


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
    closed = loop(draft, described.Series(plant, dynamic_controller(draft, K)), None, sign(draft))
    if size > 1:
        draft.features.add("connection: no argument on MIMO")
    return closed if outputs == inputs else leading(closed, outputs, inputs)


def matrix_feedback(draft, outputs, inputs, direct):
    plant = operand(draft, outputs, inputs, direct)
    K = loop_gain(draft, plant, inputs, outputs)
    K = K.item() if K.size == 1 else K
    if draft.chance(0.3):
        K = draft.factor() * K
    return loop(draft, plant, described.Gain(K), sign(draft))


def dynamic_feedback(draft, outputs, inputs, direct):
    plant = operand(draft, outputs, inputs, direct)
    controller = dynamic_controller(draft, loop_gain(draft, plant, inputs, outputs))
    if draft.chance(0.4):
        library = draft.choose("foreign", {"python-control": 1, "scipy.signal": 1})
        controller = described.Foreign(library, controller)
    return loop(draft, plant, controller, sign(draft))


def partial_feedback(draft, outputs, inputs, direct):
    # With nothing left over on one side, the controller's channels stay as the outer ones.
    controls, measured = draft.pick([(1, 1), (1, 1), (2, 1), (None, 1), (1, None)])
    plant = part(draft, outputs + (measured or 0), inputs + (controls or 0), direct)
    K = loop_gain(draft, plant, controls or inputs, measured or outputs)
    controller = dynamic_controller(draft, K) if draft.chance(0.4) else described.Gain(K)
    return loop(draft, plant, controller, sign(draft), PARTIAL_LOOPS)


def feedthrough_loop(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct)
    for key in "" if draft.certain else ["D" if direct else "A", draft.pick("ABC")]:
        if draft.chance(0.5, "uncertainty: block in a loop"):
            sketch.add_matrix(draft.block(1, 1), (1, 1), key)
        else:
            sketch.add_scalar(draft.factor() - 1, key)
    plant = sketch.system()
    return loop(draft, plant, described.Gain(loop_gain(draft, plant, inputs, outputs)))


def wide_plant(draft):
    """With more than eight channels, which its uncertain feedthrough couples."""
    size = draft.size(9, 10)
    sketch = Sketch(draft, size, size, direct=True)
    for key in "" if draft.certain else ["D", draft.pick("ABD")]:
        if draft.chance(0.2, "uncertainty: block in a loop"):
            sketch.add_matrix(draft.block(1, 1), (1, 1), key)
        else:
            sketch.add_matrix((draft.factor() - 1) * np.eye(size), (size, size), key)
    return sketch.system(), size


def wide_loop(draft, outputs, inputs, direct):
    plant, size = wide_plant(draft)
    closed = loop(draft, plant, described.Gain(loop_gain(draft, plant, size, size)))
    if direct:
        return leading(closed, outputs, inputs)
    lag = Sketch(draft, 1, inputs, direct=False, states=1).system()
    return described.Series(leading(closed, outputs, 1), lag)


def appended(draft, outputs, inputs, direct):
    size = max(outputs, inputs, 2)
    plant = described.Append([part(draft, 1, 1, direct), part(draft, size - 1, size - 1, direct)])
    closed = loop(draft, plant, described.Gain(loop_gain(draft, plant, size, size)), sign(draft))
    return leading(closed, outputs, inputs)


def weighted_plant(draft, outputs, inputs, direct):
    if outputs * inputs > 1:
        return appended(draft, outputs, inputs, direct)
    G = part(draft, 1, 1, draft.chance(0.3))
    plant = described.WeightedPlant(described.Transfer(*plain_transfer(draft, direct)), G)
    return loop(draft, plant, described.Gain(loop_gain(draft, G, 1, 1)), 1, PARTIAL_LOOPS)


def ideal_pid(draft, outputs, inputs, direct):
    if draft.dt or outputs * inputs > 1:
        return dynamic_feedback(draft, outputs, inputs, direct)
    plant = draft.pick([transfer, ratio])(draft, 1, 1, False)
    # A derivative may not act on anything that moves, as the output's own coefficients may.
    moves = not draft.constant
    if moves:
        plant = described.Transfer(plain_transfer(draft, False)[0][-1:], plant.den)
    A, B, C, _ = (matrix[0] for matrix in draft.nominal(plant))
    kp = np.sign(-C @ np.linalg.pinv(A) @ B).item() or 1.0
    kp *= draft.decades(-0.7, 0.3) / draft.peak(plant)
    ki, kd = kp * draft.decades(-1.5, -0.5, 2) * [draft.speed, 1 / draft.speed]
    typed = typing(draft, PARTIAL_LOOPS if moves else LOOPS)
    return described.PidLoop(plant, float(kp), float(ki), float(kd), typed)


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
    "wide loop": (1, wide_loop),
    "append": (1.2, appended),
    "weighted plant": (1.5, weighted_plant),
    "ideal PID": (2.5, ideal_pid),
    "indexing": (1, indexing),
}


def system(draft, outputs, inputs, direct):
    """`direct` allows feedthrough."""
    return draft.entry("connection", CONNECTIONS)(draft, outputs, inputs, direct)
