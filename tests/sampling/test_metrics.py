"""Appendix C's metrics, against the definition of Fisher information and against finite differences."""

import numpy as np
import pytest

from chemkin_pymc.sampling.kernels.rmlmh import metric_drift
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.fisher import CorrelationParameters, mean_geometry
from tests.model.helpers import closed_form, dense_parts
from tests.sampling.helpers import central_differences, some_state, variant


@pytest.mark.parametrize("name", ["paper", "defaults"])
@pytest.mark.parametrize("part", ["noise", "discrepancy"])
def test_correlation_gradient_and_metric_derivative_match_finite_differences(name, part):
    posterior = variant(name)
    parameters, position = CorrelationParameters(posterior, part), some_state(posterior).position
    rows = len(posterior.empty if part == "noise" else posterior.layout.point_time)
    residuals = 0.05 * np.random.default_rng(0).standard_normal((rows, 2))

    def geometry(values):
        moved = position.copy()
        moved[parameters.coordinates] = values
        return parameters.geometry(moved, residuals, power=0.7)

    at = position[parameters.coordinates]
    found = geometry(at)
    np.testing.assert_allclose(found.gradient, central_differences(lambda x: geometry(x).log_density, at), rtol=1e-4)
    expected = central_differences(lambda x: geometry(x).metric, at, 1e-3)
    np.testing.assert_allclose(found.metric_derivative, expected, atol=1e-4 * np.abs(expected).max())


def test_metric_of_log_rho_is_the_information_of_all_runs_plus_rho():
    posterior = variant("paper")
    state = some_state(posterior)
    at = state.prior.covariances

    def covariance(log_rho):
        return dense_parts(posterior.study, at._replace(rho=np.exp(log_rho[0])))[1]

    log_rho = np.log([at.rho])
    ratio = np.linalg.solve(covariance(log_rho), central_differences(covariance, log_rho)[0])
    found = CorrelationParameters(posterior, "noise").geometry(state.position, posterior.residuals(state))
    assert found.metric.item() == pytest.approx(np.trace(ratio @ ratio) / 2 + at.rho, rel=1e-5)


def test_kinetic_metric_and_its_derivative_match_the_closed_form():
    posterior = variant("by_row")
    state, layout = some_state(posterior), posterior.layout
    later = layout.point_time > 0

    def jacobian(position):
        def curve(values):
            return closed_form(layout.treatments[layout.point_treatment, 0], layout.point_time, *np.exp(values))

        return central_differences(lambda values: curve(values)[later].ravel(), position, 1e-4)

    def gram(columns):
        flat = columns.reshape(-1, columns.shape[2])
        return flat.T @ flat

    curve = Curve(*(each[later] for each in posterior.exact(state.position, state.prior, 2)))
    found, at = mean_geometry(np.zeros_like(curve.values), curve, gram), state.position[:2]
    np.testing.assert_allclose(found.metric, jacobian(at) @ jacobian(at).T, rtol=1e-3)
    expected = central_differences(lambda x: jacobian(x) @ jacobian(x).T, at, 1e-3)
    np.testing.assert_allclose(found.metric_derivative, expected, atol=0.02 * np.abs(expected).max())


def test_drift_is_twice_the_laplace_beltrami_term():
    def metric(x):
        return np.array([[1 + x[0] ** 2 + np.exp(x[1]), np.sin(x[0] * x[1])], [np.sin(x[0] * x[1]), 2 + x[0] ** 4]])

    def weighted_inverse(x):
        return np.linalg.inv(metric(x)) * np.sqrt(np.linalg.det(metric(x)))

    at = np.array([0.7, -0.4])
    divergence = np.einsum("jij->i", central_differences(weighted_inverse, at)) / np.sqrt(np.linalg.det(metric(at)))
    found = metric_drift(np.linalg.inv(metric(at)), central_differences(metric, at))
    np.testing.assert_allclose(found, 2 * divergence, rtol=1e-6)
