import itertools
from functools import reduce

import numpy as np
import pytest

from chemkin_pymc.emulator import Core, KroneckerGP, accuracy, calibration, latin_hypercube, spread_subset
from chemkin_pymc.emulator.block import DesignBlock, whiten
from chemkin_pymc.emulator.estimation import LOG_RATE_PRIOR_SD, deviance
from tests.emulator.helpers import central_differences, random_designs, small_emulator, two_outputs

RATES = [np.array([3.0, 5.0]), np.array([6.0, 2.0]), np.array([20.0])]
NUGGETS = [1e-3, 2e-3, 1e-2]


def expand(designs):
    return np.array([np.concatenate(rows) for rows in itertools.product(*designs)])


def dense_correlation(first, second, rates):
    return np.exp(-(((first[:, None] - second[None]) ** 2) * rates).sum(axis=-1))


def dense_fit(designs, outputs):
    parts = zip(designs, RATES, NUGGETS, strict=False)
    matrix = reduce(np.kron, [dense_correlation(x, x, rates) + nugget * np.eye(len(x)) for x, rates, nugget in parts])
    inverse, values = np.linalg.inv(matrix), outputs.reshape(len(matrix), -1)
    level = inverse.sum(axis=0) @ values / inverse.sum()
    return inverse, level, values - level


def test_equals_a_dense_gp():
    designs, new = random_designs((5, 4, 3), seed=1), random_designs((7, 2, 3), seed=2)
    outputs = two_outputs(*designs)
    blocks = tuple(DesignBlock.build(*parts) for parts in zip(designs, RATES, NUGGETS, strict=True))
    gp = KroneckerGP(blocks, *whiten([block.whitener for block in blocks], outputs))

    inverse, level, residuals = dense_fit(designs, outputs)
    cross = dense_correlation(expand(new), expand(designs), np.concatenate(RATES))
    expected = level + cross @ inverse @ residuals
    covariance = residuals.T @ inverse @ residuals / (len(inverse) - 1)

    mean, share = gp.predict(new)
    np.testing.assert_allclose(mean.reshape(-1, 2), expected, rtol=1e-8)
    np.testing.assert_allclose([gp.mean(point) for point in expand(new)], expected, rtol=1e-8)
    np.testing.assert_allclose(share.ravel(), np.prod(np.add(1, NUGGETS)) - (cross @ inverse * cross).sum(1), rtol=1e-7)
    np.testing.assert_allclose(gp.output_covariance(), covariance, rtol=1e-8)


def test_deviance_equals_the_dense_formula_and_has_its_gradient():
    designs = random_designs((5, 4, 3), seed=1)
    design, outputs = designs[0], two_outputs(*designs).reshape(5, 12, 2)
    values = np.log([*RATES[0], NUGGETS[0]])
    inverse = np.kron(dense_fit([design], outputs)[0], np.eye(12))
    residuals = outputs.reshape(60, 2) - inverse.sum(axis=0) @ outputs.reshape(60, 2) / inverse.sum()
    squares = np.diag(residuals.T @ inverse @ residuals)
    expected = (np.log(inverse.sum() / 12) - np.linalg.slogdet(inverse)[1] + (len(inverse) - 1) * np.log(squares)).sum()
    expected += (np.log(RATES[0]) ** 2).sum() / LOG_RATE_PRIOR_SD**2

    value, gradient = deviance(values, design, outputs)
    assert value == pytest.approx(expected, rel=1e-8)
    numerical = central_differences(lambda point: np.array(deviance(point, design, outputs)[0]), values)
    np.testing.assert_allclose(gradient, numerical, rtol=1e-5, atol=1e-6)


def test_recovers_the_rates_of_a_gaussian_process():
    rng = np.random.default_rng(3)
    design, rates = rng.random((60, 2)) * [1, 100], np.array([8.0, 2e-4])
    factor = np.linalg.cholesky(dense_correlation(design, design, rates) + 1e-8 * np.eye(60))
    gp = KroneckerGP.fit([design], factor @ rng.normal(size=(60, 50)))
    np.testing.assert_allclose(gp.blocks[0].rates, rates, rtol=0.1)


def test_derivatives_match_finite_differences():
    gp, point = small_emulator(), np.array([0.3, 0.6, 0.5, 0.2, 0.7])
    mean, jacobian, hessian = gp.derivatives(point, 2)
    np.testing.assert_allclose(mean, gp.mean(point), rtol=1e-9)
    np.testing.assert_allclose(jacobian, central_differences(gp.mean, point), rtol=1e-5, atol=1e-6)
    numerical = central_differences(lambda x: gp.derivatives(x, 1)[1], point)
    np.testing.assert_allclose(hessian, numerical, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("first", [2, 9])
def test_paired_predictions_are_the_diagonal_of_the_grid(first):
    gp, new = small_emulator(), random_designs((first, 150, 150), seed=4)
    rows = np.arange(150)
    for paired, grid in zip(gp.predict(new, paired=True), gp.predict(new), strict=True):
        np.testing.assert_allclose(paired, grid[:, rows, rows], atol=1e-9)


def test_a_core_is_smaller_and_gives_nearly_the_same_mean():
    designs, new = random_designs((30, 30, 20), seed=1), random_designs((5, 6, 6), seed=2)
    outputs = two_outputs(*designs)
    gp = KroneckerGP.fit(designs, outputs, scales=np.ones(2))
    core = Core.of(gp.blocks, outputs - gp.level, np.full(2, 1e-6))
    assert core.tensor.size < outputs.size / 20
    for paired in (False, True):
        np.testing.assert_allclose(gp.predict(new, paired, core)[0], gp.predict(new, paired)[0], atol=1e-4)


def test_is_accurate_in_a_cluster_with_repeats_and_constant_outputs():
    rng = np.random.default_rng(5)
    times = np.linspace(0, 10, 200)

    def curves(log_rates):
        return np.exp(-np.exp(log_rates[:, :1]) * times) - np.exp(-np.exp(log_rates[:, 1:]) * times) / 2

    cluster = -1 + 0.05 * rng.normal(size=(60, 2))
    design = np.vstack([3 * rng.normal(size=(40, 2)), cluster[:40], cluster[:5]])
    gp = KroneckerGP.fit([design], curves(design), start=KroneckerGP.fit([design[:40]], curves(design[:40])))
    errors = gp.predict([cluster[40:]])[0] - curves(cluster[40:])
    assert np.abs(errors).max() < 0.01 * np.ptp(curves(cluster), axis=0).max()


def test_arrays_restore_it_bit_for_bit(tmp_path):
    gp, point = small_emulator(), np.full(5, 0.4)
    np.savez(tmp_path / "gp.npz", **gp.to_arrays())
    restored = KroneckerGP.from_arrays(dict(np.load(tmp_path / "gp.npz")))
    for found, expected in zip(restored.derivatives(point, 2), gp.derivatives(point, 2), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="finite"):
        KroneckerGP.fit([np.eye(2)], [[1.0], [np.nan]])
    with pytest.raises(ValueError, match="Expected designs"):
        KroneckerGP.fit([np.eye(2)], np.ones((3, 1)))
    with pytest.raises(ValueError, match="number of inputs"):
        small_emulator().mean(np.ones(3))


def test_designs_fill_space():
    rng = np.random.default_rng(6)
    design = latin_hypercube(11, 3, rng)
    np.testing.assert_allclose(np.sort(design, axis=0).T, [np.linspace(0, 1, 11)] * 3, atol=1e-12)
    line = np.repeat(np.arange(9.0), 2)[:, None]
    assert sorted(line[spread_subset(line, 5), 0]) == [0, 2, 4, 6, 8]
    assert len(spread_subset(line, 50)) == 9


def test_accuracy_and_calibration_of_normal_errors():
    errors = np.random.default_rng(7).normal(size=(40_000, 2)) * [1, 2]
    found = accuracy(errors, np.ones_like(errors))
    np.testing.assert_allclose(found.rmse, [1, 2], rtol=0.02)
    np.testing.assert_allclose(found.coverage, [0.95, 0.673], atol=0.01)
    np.testing.assert_allclose(calibration(errors, np.ones_like(errors)), [1, 2], rtol=0.02)
