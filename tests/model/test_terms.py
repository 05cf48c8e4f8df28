"""Format 2's terms against dense SciPy calculations and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import chemkin_pymc as ck
from chemkin_pymc.model.identity import model_fingerprint, why_not_of_terms
from chemkin_pymc.model.rounding import last_digits
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.effects import Effect
from tests.model.helpers import DATA, NO_DISCREPANCY, closed_form, dense_parts, small_study
from tests.model.test_model import AT, CENSORED, VALUES
from tests.sampling.helpers import central_differences

RELATIVE = 0.08
STUDY = small_study(format=2)
SCORES = np.random.default_rng(0).standard_normal((3, 4))
SDS = np.array([0.1, 0.2, 0.05, 0.03])
"""Of k1, k2, all rates and the charge."""
GROWTH = 0.6
BIASES = np.array([0.04, -0.02])
"""Of the charge: in the middle of its range, and the change from there to the top."""


def natural_point(flags):
    sds = {f"{part}_sd": np.sqrt(np.diag(getattr(AT, part))) for part in ("noise", "discrepancy")}
    pairs = {
        f"{part}_correlation": [getattr(AT, part)[0, 1] / sds[f"{part}_sd"].prod()] for part in ("noise", "discrepancy")
    }
    scalars = {name: value for name, value in VALUES.items() if np.ndim(value) == 0}
    return (
        sds
        | pairs
        | scalars
        | {
            "white_share": AT.white_share,
            "noise_relative_0": RELATIVE,
            "variation_sd": SDS,
            "variation_score": SCORES,
            "charge_bias_sd": [0.5],
            "charge_bias_score": 2 * BIASES,
            "discrepancy_growth": GROWTH,
            "outlier_share": 0.01,
            "outlier": flags.astype(np.int64),
            "censored": CENSORED,
        }
    )


def dense_log_density(terms, flags):
    seen, factors = STUDY.observations, np.exp(SCORES * SDS)[STUDY.observations.run].T
    charge, time = seen.settings[:, 0], seen.time
    bias = np.exp(BIASES[0] + BIASES[1] * np.interp(charge, [charge.min(), charge.max()], [-1, 1]))
    curve = closed_form(
        charge * bias * factors[3], time, *(VALUES[k] * factors[i] * factors[2] for i, k in enumerate(("k1", "k2")))
    )
    reference = closed_form(charge, time, *terms.discrepancy.reference)
    changes = np.column_stack([reference[:, 0] - charge, np.exp(reference[:, 1])])
    ranges = [np.ptp(np.nanquantile(each, [0.05, 0.95])) for each in (seen.values[:, 0], np.exp(seen.values[:, 1]))]
    extent = np.sqrt(np.mean((changes / ranges) ** 2, axis=1))
    amplitudes = np.column_stack([extent.max() * (extent / extent.max()) ** GROWTH, time > 0]).ravel()
    scales = np.column_stack([np.hypot(1, RELATIVE * curve[:, 0] / AT.noise[0, 0] ** 0.5), np.ones(len(time))]).ravel()
    discrepancy, noise = dense_parts(STUDY, AT)
    covariance = discrepancy * np.outer(amplitudes, amplitudes) + noise * np.outer(scales, scales)
    cells = seen.values.copy()
    cells[seen.censored] = CENSORED
    kept = (np.isfinite(cells) & ~flags).ravel()
    normal = stats.multivariate_normal(curve.ravel()[kept], covariance[np.ix_(kept, kept)]).logpdf(cells.ravel()[kept])
    return normal + stats.cauchy(*terms.cells.spread).logpdf(cells)[flags].sum()


def test_the_density_with_every_term_matches_dense_scipy():
    built = ck.build_model(STUDY)
    assert built.terms.variation.names == ["k1", "k2", "all rates", "initial A"]
    model = pm.model.transform.conditioning.remove_value_transforms(built)
    function = model.compile_fn(
        model.logp([model["y"], model["censored"]]),
        inputs=model.value_vars,
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )
    flags = np.zeros((len(DATA), 2), dtype=bool)
    for cell in (None, (1, 0), (4, 0)):
        if cell:
            flags[cell] = True
        assert function(natural_point(flags)) == pytest.approx(dense_log_density(built.terms, flags), abs=1e-3)


def test_the_gradient_with_every_term_matches_finite_differences():
    model = ck.build_model(
        small_study(DATA.assign(A_sd=0.03), format=2, responses={"A": {}, "C": {"scale": "log", "sd_column": "A_sd"}})
    )
    point, free = model.initial_point(), model.continuous_value_vars
    raveled = pm.blocking.DictToArrayBijection.map({each.name: point[each.name] for each in free})
    start = raveled.data + 0.1 * np.random.default_rng(0).standard_normal(len(raveled.data))
    terms = model.compile_logp(sum=False, mode="FAST_COMPILE")  # Python's mode cannot add so many at once.
    gradient = model.compile_dlogp(mode="FAST_COMPILE")

    def at(position):
        return pm.blocking.DictToArrayBijection.rmap(raveled._replace(data=position), point)

    expected = central_differences(lambda position: sum(map(np.sum, terms(at(position)))), start, 1e-3)
    np.testing.assert_allclose(gradient(at(start)), expected, atol=1e-4 * np.abs(expected).max())


def test_pymc_gives_a_log_likelihood_for_each_cell_on_the_fits_dimension():
    study = small_study(
        DATA[["run", "A0", "time"]].assign(A=0.5),
        responses={"A": {}},
        noise={"times": "independent", "sd": 0.1},
        discrepancy=NO_DISCREPANCY,
    )
    model, seen = ck.build_model(study), study.observations
    trace = pm.sample_prior_predictive(3, model=model, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"})
    trace["posterior"] = trace["prior"].to_dataset()
    found = pm.compute_log_likelihood(trace, model=model, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})[
        "log_likelihood"
    ]["y"]
    curves = seen.settings[:, 0] * np.exp(-trace["prior"]["k1"].values[..., None] * seen.time)
    assert found.dims == ("chain", "draw", "cell")
    np.testing.assert_allclose(found, stats.norm(curves, 0.1).logpdf(0.5), atol=1e-4)


@pytest.mark.parametrize("bounds", [(0, np.inf), (2, np.inf), (-np.inf, 5), (1, 4), (-np.inf, np.inf)])
def test_an_effect_is_a_shift_on_the_unconstrained_scale(bounds):
    effect, value = Effect("x", *bounds), np.array([2.5, 3.9])
    np.testing.assert_allclose(effect.unconstrained(effect.apply(value, 0.7)) - effect.unconstrained(value), 0.7)
    np.testing.assert_allclose(effect.slope(value), (effect.apply(value, 1e-6) - value) / 1e-6, rtol=1e-4)


def test_only_what_a_run_can_tell_apart_varies():
    study = ck.Study(
        DATA.assign(T=300 + DATA["A0"], RH=DATA["A0"])[["run", "T", "RH", "time", "A"]],
        format=2,
        units={"temperature": "K", "energy": "kJ/mol"},
        reactor={"initial": {"A": "a0"}, "temperature": "T", "reference_temperature": 300},
        reactions=[{"equation": "A -> B", "k": "k * exp(b * RH)", "activation_energy": "E", "orders": {"A": "n"}}],
        parameters={name: {"between": [0.5, 2]} for name in ("a0", "k", "b", "E", "n")},
        responses={"A": {}},
    )
    assert Terms(study).variation.names == ["a0", "k", "n"]
    assert Terms(study).variation.rests_on_prior


def area_percent(noise=0.01):
    time, rng = np.tile([2.0, 5, 10, 20, 40], 2), np.random.default_rng(0)
    a, log_c = closed_form(1.0, time, 0.1, 0.03).T
    areas = np.column_stack([a, 1 - a - np.exp(log_c), np.exp(log_c)]) * rng.lognormal(0, noise, (10, 3))
    return pd.DataFrame({"run": np.repeat([1, 2], 5), "A0": 100.0, "time": time}), 100 * areas


@pytest.mark.parametrize("is_closed", [True, False])
def test_closure_is_recognised_only_where_the_sum_is_constant_to_rounding(is_closed):
    table, areas = area_percent()
    table[["A", "B", "C"]] = (100 * areas / areas.sum(axis=1, keepdims=True) if is_closed else areas).round(2)
    sections = {"responses": {"A": {}, "B": {}, "C": {"scale": "log"}}, "factors": {}}
    terms = Terms(small_study(table, format=2, **sections))
    assert terms.cells.measured.sum() == (20 if is_closed else 30)
    assert [each.severity for each in Terms(small_study(table, **sections)).findings()] == ["warning"] * is_closed
    if is_closed:  # To first order, the closed errors leave the sum alone.
        errors = terms.closed(np.random.default_rng(1).standard_normal((10, 3)))
        np.testing.assert_allclose(errors[:, 0] + errors[:, 1] + errors[:, 2] * table["C"], 0, atol=1e-9)


@pytest.mark.parametrize(("start", "typed"), [([1.0, 1.0, 1.0], 3), ([1.0, 2.0, 3.0], 3), ([1.01, 1.98, 3.0], 0)])
def test_values_typed_in_at_time_0_are_not_fitted(start, typed):
    data = pd.DataFrame(
        {"run": [1, 2, 3] * 2, "A0": [1.0, 2, 3] * 2, "time": np.repeat([0, 5], 3), "A": [*start, 0.6, 1.2, 1.9]}
    )
    assert Terms(small_study(data, format=2, responses={"A": {}})).cells.measured.sum() == 6 - typed
    assert Terms(small_study(data, responses={"A": {}})).cells.is_whole


def test_rounding_is_read_from_decimals_or_from_significant_digits():
    np.testing.assert_allclose(last_digits(np.array([91.25, 3.5, 0.07, 0.0])), 0.01)
    np.testing.assert_allclose(last_digits(np.array([912.0, 3.51, 0.0713])), [1, 0.01, 1e-4])


def test_hierarchical_and_vector_priors_join_the_model():
    shared = pm.Normal.dist(-2.5, 0.5)
    priors = {name: pm.LogNormal.dist(shared, 0.3) for name in ("k1", "k2")} | {
        "noise.sd": pm.HalfNormal.dist([0.1, 3])
    }
    model = ck.build_model(small_study(), priors)
    k1, k2, sd = pm.draw([model[name] for name in ("k1", "k2", "noise_sd")], 1000, random_seed=0, mode="FAST_COMPILE")
    assert np.corrcoef(np.log([k1, k2]))[0, 1] == pytest.approx(0.25 / 0.34, abs=0.06)
    np.testing.assert_allclose(np.sqrt(np.mean(sd**2, axis=0)), [0.1, 3], rtol=0.1)
    assert model["k1_hyper"] in model.free_RVs and why_not_of_terms(model.terms, model, None) is None
    with pytest.raises(ck.InputError, match="one number"):
        ck.build_model(small_study(), {"k1": pm.HalfNormal.dist([1, 2])})


def test_a_graph_tells_changed_priors_from_a_changed_likelihood():
    model = ck.build_model(STUDY)
    assert model_fingerprint(model) == model_fingerprint(ck.build_model(STUDY))
    for change, reason in (
        ({"k1": 0.1}, None),
        ({"k1": 2 * model["k2"], "noise_sd": np.array([0.1, 0.2])}, None),
        ({"variation_score": np.zeros((3, 4))}, "variation_score"),
        ({"curve": 1.1 * model["curve"].eval(mode="FAST_COMPILE")}, "is not the study's"),
    ):
        changed = pm.do(model, change)
        assert model_fingerprint(changed) != model_fingerprint(model)
        found = why_not_of_terms(model.terms, changed, None)
        assert found is None if reason is None else reason in found
