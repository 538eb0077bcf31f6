"""Connection by signal names, against python-control's."""

import control as ct
import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import s, summing_junction

k = rl.Parameter("k", 2, percent=30)
G, K = (k / (s + 1)).named("u", "y"), (1 + 1 / s).named("e", "u")
ERROR = summing_junction(["r", "-y"], "e")


def random_part(rng, name, inputs, outputs, dt):
    n, sizes = rng.integers(1, 4), (len(outputs), len(inputs))
    shapes = (n, n), (n, sizes[1]), (sizes[0], n), sizes
    p, block = rl.Parameter(name, 1, percent=20), rl.NormBounded(name + "_d", sizes, 0.1)
    A, B, C, D = (rng.normal(size=shape) for shape in shapes)
    A, B, C = A + p * np.eye(n), B / p, C * (1 + p)
    D = 0.3 * p * D * rng.integers(2) + (block if rng.random() < 0.4 else 0)
    return rl.uss(A, B, C, D, dt=dt).named(inputs, outputs)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_block_diagram_agrees_with_python_control(seed):
    rng, dt = np.random.default_rng(seed), (0, 0.1)[seed % 2]
    outputs = [[f"y{i}{j}" for j in range(rng.integers(1, 3))] for i in range(rng.integers(2, 5))]
    signals = [name for own in outputs for name in own]
    parts = [
        random_part(rng, f"p{i}", ["r", *map(str, rng.choice(signals, 2, replace=False))], own, dt)
        for i, own in enumerate(outputs)
    ]
    system = rl.interconnect(parts, inputs=["r"], outputs=signals[:2])
    blocks = [name for name in system.parameters if name.endswith("_d")]
    assert len(system._realisation.matrix._lft.blocks) == len(blocks)
    assert sum(hasattr(entry, "block") for entry in system._matrix._lft.delta) <= len(blocks)
    (found,) = system.sample(1, seed)
    members = [part.at(**{name: found.values[name] for name in part.parameters}) for part in parts]
    for point in rng.normal(size=2) + 1j * rng.uniform(0.1, 10, 2):
        # Each output is what its own system makes of the signals that it reads.
        rows = np.zeros((len(signals), len(signals) + 1), dtype=complex)
        for each in members:
            places = [
                [[*signals, "r"].index(n) for n in names]
                for names in (each.output_labels, each.input_labels)
            ]
            rows[np.ix_(*places)] = each.to_control()(point, squeeze=False)
        solved = np.linalg.solve(np.eye(len(signals)) - rows[:, :-1], rows[:, -1:])[:2]
        np.testing.assert_allclose(found(point, squeeze=False), solved, rtol=1e-8, atol=1e-11)


def test_named_systems_of_python_control_connect_with_ours():
    controller = ct.tf([1, 1], [1, 0], inputs="e", outputs="u")
    parts = [G, controller, ct.summing_junction(["r", "-y"], "e")]
    loop = rl.interconnect(parts, inputs="r", outputs=["y", "u", "r"])
    expected = ct.interconnect([G.nominal.to_control(), *parts[1:]], inputs="r", outputs=["y", "u"])
    np.testing.assert_allclose(loop[["y", "u"], "r"].nominal(2j), expected(2j))
    assert loop["r", "r"].nominal(2j) == 1
    assert loop.nominal.to_control().output_labels == loop.output_labels == ["y", "u", "r"]


@pytest.mark.parametrize("dimension", [None, 2])
def test_vectors_connect_by_their_name(dimension):
    plant, gain = rl.uss(-np.eye(2), [[1, k], [0, 1]]), np.array([[1, 2], [3, 4]])
    parts = [
        plant.named("u", "y"),
        (gain / s).named("e", "u"),
        summing_junction(["r", "-m"], "e", dimension),
        summing_junction(["y", "n"], "m", dimension),
    ]
    loop = rl.interconnect(parts, inputs=["r", "n"], outputs="y")
    assert loop.input_labels == ["r[0]", "r[1]", "n[0]", "n[1]"]
    L = plant.nominal(1j) @ gain / 1j
    np.testing.assert_allclose(loop["y", "n"].nominal(1j), -np.linalg.solve(np.eye(2) + L, L))


def test_names_follow_the_signals():
    assert ((G * K).input_labels, (G * K).feedback().output_labels) == (["e"], ["y"])
    assert rl.append(G, K)["u", "e"].nominal(1j) == pytest.approx(1 - 1j)
    assert (1 + G).input_labels == ["u[0]"]


@pytest.mark.parametrize(
    "parts, inputs, outputs, words",
    [
        ([G, K], "e", "z", "output 'z' is unconnected"),
        ([G, K, ERROR], [], "y", "input 'r' is unconnected"),
        ([G, K, ERROR], ["r", "w"], "y", "'w' is connected to nothing"),
        ([G, K, ERROR], ["r", "u"], "y", "'u' is driven twice"),
        ([G, K, K, ERROR], "r", "y", "'u' is driven twice"),
        ([G, rl.uss(-np.eye(2), [1, 1]).named("e", "u")], "e", "y", "'u' has 2 entries"),
        ([G, 1 / s], "u", "y", "inputs of system 1 have no names"),
        (
            [summing_junction(["r", "e"], "y"), summing_junction("y", "e")],
            "r",
            "y",
            "'y', 'e' is ill-posed",
        ),
        ([G, (1 / rl.z).named("y", "u")], [], "y", "mixed time bases"),
        (G, "u", "y", "list of systems"),
    ],
)
def test_a_faulty_diagram_names_the_signal(parts, inputs, outputs, words):
    with pytest.raises(rl.ModelError, match=words):
        rl.interconnect(parts, inputs=inputs, outputs=outputs)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: G.named(["a", "b"]), "2 names.*1 inputs"),
        (lambda: G.named(3), "must be a name"),
        (lambda: G["y", "r"], "no input 'r'"),
        (lambda: rl.append(G, G)["y", 0], "several outputs"),
    ],
)
def test_bad_names_are_refused(build, words):
    with pytest.raises(rl.ModelError, match=words):
        build()
