import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chemkin_pymc import Study
from chemkin_pymc.analysis.left_out import leave_out
from chemkin_pymc.analysis.linearised import NormalPrior
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.effects import Effect
from chemkin_pymc.results.draws import Draws

TIMES, CHARGES = np.tile([1.0, 2.0, 4.0], 3), np.repeat([1.0, 1.0, 2.0], 3)
RUNS, OFFSET = np.repeat([0, 1, 2], 3), 0.1
A = [0.62, "<0.4", "<0.2", 0.57, 0.39, None, 1.25, 0.7, "<0.3"]
B = [0.41, 0.6, ">0.85", None, 0.66, 0.85, 0.8, 1.2, 1.75]
NOISE, DISCREPANCY = np.array([[0.01, -0.002], [-0.002, 0.003]]), np.array([[0.02, 0.004], [0.004, 0.002]])
K, RHO, WHITE, PSI_FACTORS, PSI_TIME = 0.5, 0.8, 0.3, 0.7, 0.4
LATENT = np.array([np.log(0.45), np.log(0.25), 0.9, np.log(0.36)])


def awkward_study(discrepancy):
    return Study(
        data=pd.DataFrame({"run": RUNS, "time": TIMES, "A0": CHARGES, "A": A, "B": B}),
        reactor={"initial": {"A": "A0"}},
        reactions=[{"equation": "A -> B", "k": "k"}],
        parameters={"k": {"between": [0.1, 1]}},
        responses={"A": {"scale": "log", "offset": OFFSET}, "B": {}},
        discrepancy={"enabled": discrepancy},
    )


def dense_model(study):
    def gaps(values):
        return np.subtract.outer(values, values) ** 2

    in_run = (1 - WHITE) * np.exp(-RHO * gaps(np.log(TIMES))) * (gaps(RUNS) == 0) + WHITE * np.eye(9)
    shared = np.exp(-PSI_FACTORS * gaps(CHARGES) - PSI_TIME * gaps(np.log(TIMES)))
    shared += 1e-6 * (gaps(CHARGES) + gaps(TIMES) == 0)
    covariance = np.kron(in_run, NOISE) + study.discrepancy.enabled * np.kron(shared, DISCREPANCY)
    left = CHARGES * np.exp(-K * TIMES)
    mean = np.column_stack([np.log(left + OFFSET), CHARGES - left]).ravel()
    values = study.observations.values.ravel().copy()
    values[study.observations.censored.ravel()] = LATENT
    return mean, covariance, values


def brute_force(study, run):
    (mean, covariance, values), seen = dense_model(study), study.observations
    own, censored = np.repeat(run == RUNS, 2), seen.censored.ravel()

    def log_density(cells):
        return stats.multivariate_normal(mean[cells], covariance[np.ix_(cells, cells)]).logpdf(values[cells])

    hidden = own & censored
    known = np.isfinite(values) & ~hidden
    found = log_density(known) - log_density(known & ~own) - np.nansum(seen.values[run == RUNS, 0])
    if not hidden.any():
        return found
    loadings = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, hidden)]).T
    spread = covariance[np.ix_(hidden, hidden)] - loadings @ covariance[np.ix_(known, hidden)]
    given = stats.multivariate_normal(mean[hidden] + loadings @ (values - mean)[known], spread, seed=0)
    return found + np.log(given.cdf(seen.upper.ravel()[hidden], lower_limit=seen.lower.ravel()[hidden]))


def left_out(study, k, count, runs, prior=None, batches=1, **others):
    values = {"noise_covariance": NOISE, "rho": RHO, "white_share": WHITE, "censored": LATENT, "k": k} | others
    values |= {
        "discrepancy_covariance": DISCREPANCY,
        "psi_factors": PSI_FACTORS,
        "psi_time": PSI_TIME,
        "discrepancy": 0,
    }
    terms = Terms(study)
    draws = Draws.of(terms, {name: np.array([[value] * count]) for name, value in values.items()})
    return leave_out(
        terms,
        Simulator(terms.scheme),
        draws,
        runs,
        np.random.default_rng(0),
        others.get("outlier", 0) * 1.0,
        prior,
        batches,
    )


@pytest.mark.parametrize("discrepancy", [True, False])
def test_the_density_of_a_left_out_run_matches_brute_force(discrepancy):
    study, count = awkward_study(discrepancy), 40
    found = left_out(study, K, count, [2, 0, 1]).log_density
    for values, run in zip(found.T, [2, 0, 1], strict=True):
        assert values.std() < 0.02
        # Scipy's own integral is good to about 1e-4 of itself.
        assert values.mean() == pytest.approx(brute_force(study, run), abs=4 * stats.sem(values) + 2e-4)


def test_a_draw_that_cannot_be_solved_has_no_density():
    assert (left_out(awkward_study(True), -1e3, 1, [0, 1]).log_density == -np.inf).all()


def test_a_covariance_that_is_singular_to_rounding_gives_no_density():
    noise = 0.01 * np.array([[1, 1 - 1e-15], [1 - 1e-15, 1]])
    assert (left_out(awkward_study(False), K, 1, [0, 1], noise_covariance=noise).log_density == -np.inf).all()


def test_leaving_out_a_run_empties_its_cells_alone():
    before = Terms(awkward_study(True)).cells
    after = before.without_run(0)
    assert not after.present[:3].any() and before.present[:3].all()
    for name in ("measured", "censored", "at_limits"):
        np.testing.assert_array_equal(getattr(after, name)[3:], getattr(before, name)[3:])


@pytest.mark.parametrize("prior", [None, NormalPrior([Effect("k", -np.inf)], np.ones(1), np.full(1, 0.1))])
def test_effects_and_parameters_are_integrated_out_and_a_gross_error_left_out(prior):
    """B = k t is linear in a normal k, so the closed form is exact."""
    times, values, sd, between = np.array([1.0, 2, 4]), np.array([0.6, 9.0, 1.9]), 0.1, 0.1
    study = Study(
        data=pd.DataFrame({"run": RUNS[:6], "time": TIMES[:6], "B": [*values, 0.5, 1.0, 2.0]}),
        reactions=[{"equation": "-> B", "k": "k"}],
        parameters={"k": {"dist": "Normal", "mu": 1, "sigma": 0.1}},
        responses={"B": {}},
        noise={"times": "independent", "outliers": True},
        variation={"sd": {"k": between}},
        discrepancy={"enabled": False},
    )
    flags, count = np.arange(6)[:, None] == 1, 300
    drawn = {"noise_covariance": [[sd**2]], "variation": [[0.1], [-0.05]], "outlier": flags, "outlier_share": 0.02}
    found, slope, variance = left_out(study, K, count, [0], prior, **drawn), K, between**2
    if prior is not None:  # The other run's own slope is 0.5, to within its noise and its effect.
        precisions = np.array([0.1**-2, 1 / (sd**2 / (times @ times) + between**2)])
        slope, variance = np.average([1, 0.5], weights=precisions), variance + 1 / precisions.sum()
    normal = stats.multivariate_normal(slope * times[::2], sd**2 * np.eye(2) + variance * np.outer(*[times[::2]] * 2))
    error = stats.cauchy(*Terms(study).cells.spread).logpdf(9.0)[0] + np.log(0.02 * 0.98**2)
    np.testing.assert_allclose(found.log_density, normal.logpdf(values[::2]) + error, rtol=1e-5)
    assert found.curvature.max() < 1e-6
    for row in (1, 2):
        expected = stats.norm(slope * times[row], np.sqrt(sd**2 + variance * times[row] ** 2))
        assert stats.kstest(found.predicted[:, 0, row, 0], expected.cdf).pvalue > 1e-4


def test_a_left_out_run_is_predicted_from_the_other_runs_discrepancy_alone():
    study, count = awkward_study(True), 1600
    own = np.array([6, 8, 9])  # Cell 7 is empty.
    predicted = left_out(study, K, count // 4, [1], batches=4).predicted.reshape(count, -1)[:, own]
    mean, covariance, values = dense_model(study)
    others = np.isfinite(values) & np.repeat(RUNS != 1, 2)
    gain = np.linalg.solve(covariance[np.ix_(others, others)], covariance[np.ix_(others, own)]).T
    sd = np.sqrt(np.diag(covariance[np.ix_(own, own)] - gain @ covariance[np.ix_(others, own)]))
    scores = (predicted - mean[own] - gain @ (values - mean)[others]) / sd
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / np.sqrt(count)
    assert np.abs(scores.var(axis=0) - 1).max() < 4.5 * np.sqrt(2 / count)
