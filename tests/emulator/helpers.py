import numpy as np

from chemkin_pymc.emulator import KroneckerGP


def two_outputs(first, second, third):
    """A function of three blocks' rows, on their product."""
    a, b, c = first[:, None, None, :], second[None, :, None, :], third[None, None, :, :]
    wave = np.sin(3 * a[..., 0] + 2 * b[..., 0] * c[..., 0]) + np.cos(4 * a[..., 1])
    return np.stack([wave, 5 + wave * np.exp(-2 * c[..., 0]) + np.sin(5 * b[..., 1])], axis=-1)


def random_designs(sizes, seed):
    rng = np.random.default_rng(seed)
    return [rng.random((size, width)) for size, width in zip(sizes, (2, 2, 1), strict=True)]


def small_emulator():
    designs = random_designs((6, 5, 4), seed=1)
    return KroneckerGP.fit(designs, two_outputs(*designs))


def central_differences(function, point, step=1e-4):
    steps = step * np.eye(len(point))
    return np.stack([(function(point + move) - function(point - move)) / (2 * step) for move in steps], axis=-1)
