"""Quick estimates for stacks of members, in doubles. They guide the search and decide nothing."""

import numpy as np

WHOLE_AXIS = 0.0, np.inf


def finite(array):
    return np.nan_to_num(array, nan=0, posinf=1e150, neginf=-1e150)


def poles(A):
    return np.linalg.eigvals(finite(A)).astype(complex)


def continuous_poles(A, discrete):
    """In discrete time, the logarithms of the poles."""
    return np.log(poles(A) + 1e-300) if discrete else poles(A)


def gains(member, discrete, frequencies):
    A, B, C, D = (finite(matrix)[:, None] for matrix in member)
    # Just off the boundary, so that a pole on it leaves the matrix regular.
    s = np.exp(1e-14 + 1j * frequencies) if discrete else 1e-30 + (1e-14 + 1j) * frequencies
    response = finite(C @ np.linalg.solve(s[..., None, None] * np.eye(A.shape[-1]) - A, B) + D)
    if min(response.shape[2:]) == 1:
        return np.linalg.norm(response, axis=(2, 3))
    return np.linalg.norm(response, 2, axis=(2, 3))


def telling_frequencies(A, discrete, points):
    """Zero, the frequency of each pole, and a grid over the poles' range."""
    modes = continuous_poles(A, discrete)
    sizes = np.maximum(np.abs(modes), 1e-20)
    top = np.full(len(A), np.pi) if discrete else 10 * sizes.max(axis=1)
    grid = np.geomspace(np.minimum(sizes.min(axis=1), top) / 10, top, points, axis=1)
    return np.hstack([np.zeros((len(A), 1)), np.abs(modes.imag), grid])


def peak_gain(member, discrete, points=12, band=WHOLE_AXIS):
    """The peaks and their frequencies. In discrete time the band is one of angles."""
    frequencies = telling_frequencies(member.A, discrete, points)
    if band != WHOLE_AXIS:
        edges = [edge for edge in band if edge < np.inf]
        spread = np.geomspace(band[0] or edges[-1] / 100 or 1e-300, edges[-1] or 1e-300, points)
        frequencies = np.hstack([frequencies, np.tile(spread, (len(frequencies), 1))])
    for width in (0.25, 0.06, 0.015, 0):
        frequencies = np.clip(frequencies, *band)
        found = gains(member, discrete, frequencies)
        best = np.take_along_axis(frequencies, found.argmax(axis=1)[:, None], axis=1)
        frequencies = best * (1 + width * np.array([-1, 0, 1]))
    direct = np.linalg.norm(finite(member.D), 2, axis=(1, 2))
    direct *= band == WHOLE_AXIS or (band[1] == np.inf and not discrete)
    return np.maximum(found.max(axis=1), direct), best[:, 0]


def h2_norm(member, discrete):
    """By Smith's doubling, after a Cayley transform in continuous time."""
    A, B, C, D = map(finite, member)
    if not discrete:
        sizes = np.maximum(np.abs(poles(A)), 1e-20)
        shift = 1.2345 * np.sqrt(sizes.min(axis=1) * sizes.max(axis=1))[:, None, None]
        inverse = np.linalg.inv(shift * np.eye(A.shape[1]) - A)
        A, B = 2 * shift * inverse - np.eye(A.shape[1]), np.sqrt(2 * shift) * inverse @ B
    gramian = B @ B.swapaxes(1, 2)
    for _ in range(24):
        gramian, A = gramian + A @ gramian @ A.swapaxes(1, 2), A @ A
    energy = np.einsum("kij,kjl,kil->k", C, gramian, C)
    return np.sqrt(np.abs(energy + (D**2).sum(axis=(1, 2))))
