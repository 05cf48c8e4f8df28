"""Imported PEtab problems against their closed-form likelihood and SciPy's priors, and what is refused."""

import re
import tomllib

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import chemkin_pymc as ck
from chemkin_pymc.interchange.nominal import log_likelihood
from tests.cli.helpers import call
from tests.interchange.helpers import PROBLEM, cells, model_log_likelihood, problem, read_table

DATA = read_table(PROBLEM / "measurements.tsv")
TIME, VALUE = DATA["time"].astype(float), DATA["measurement"].astype(float)
IS_LEFT, IS_STRONG = DATA["observableId"] == "left", DATA["simulationConditionId"] == "strong"
LEFT, SIGNAL = list(DATA.index[IS_LEFT]), list(DATA.index[~IS_LEFT])
CHARGE = np.where(IS_STRONG, 4, 1.5)


def exact(charge=CHARGE, k1=0.5, gain=3, sd_left=0.04, sd_signal=lambda curve: 0.15, is_logged=True):
    left = charge * np.exp(-k1 * TIME)
    signal = gain * charge * k1 / (0.2 - k1) * (np.exp(-k1 * TIME) - np.exp(-0.2 * TIME))
    of_left = stats.norm.logpdf(np.log10(VALUE), np.log10(left), sd_left) - np.log(VALUE * np.log(10))
    of_left = of_left if is_logged else stats.norm.logpdf(VALUE, left, sd_left)
    return np.where(IS_LEFT, of_left, stats.norm.logpdf(VALUE, signal, sd_signal(signal))).sum()


def extra(name, value):
    row = {"parameterId": name, "parameterScale": "log", "lowerBound": "0.001", "upperBound": "9", "estimate": "1"}
    return lambda table: pd.concat([table, pd.DataFrame([row | {"nominalValue": str(value)}])], ignore_index=True)


def test_the_model_that_is_sampled_has_the_problems_likelihood(tmp_path):
    written = ck.import_model(PROBLEM / "problem.yaml", tmp_path)
    study = ck.load_study(written)
    assert list(study.priors) == ["k1", "k2", "gain"]
    assert model_log_likelihood(study.scenario("nominal")) == pytest.approx(exact(), abs=1e-4)
    assert f"the log likelihood is {exact():.3f}." in written.notes[-1]
    assert "noise_sd[left] is ln(10) * sd_left" in written.notes[0]


def test_the_comment_on_turning_terms_on_holds(tmp_path):
    path = ck.import_model(PROBLEM / "problem.yaml", tmp_path).path
    text = re.sub(r'(?m)^(times = "independent"|enabled = false)$', "", path.read_text())
    path.write_text(text.replace("\nformat = 1", "\nformat = 2"))
    study = ck.load_study(path)
    assert study.variation.enabled and study.discrepancy.enabled and study.noise.outliers
    assert study.noise.times == "correlated"


VARIANTS = {
    "a condition names a parameter": (
        {"conditions": cells(1, A="charge"), "parameters": extra("charge", 3.5)},
        {"charge": np.where(IS_STRONG, 3.5, 1.5)},
    ),
    "an empty condition leaves the model's value": (
        {"conditions": cells(0, A="NaN")},
        {"charge": np.where(IS_STRONG, 4, 1)},
    ),
    "a condition sets a rate constant and the compartment": (
        {"conditions": lambda t: t.assign(k1=["0.3", "0.6"], vessel=["1", "7"]), "parameters": lambda t: t[1:]},
        {"k1": np.where(IS_STRONG, 0.6, 0.3)},
    ),
    "an override differs within a condition": (
        {"measurements": cells(SIGNAL[1], observableParameters="2.5")},
        {"gain": np.where(DATA.index == SIGNAL[1], 2.5, 3)},
    ),
    "each value has a known s.d. on a log scale": (
        {"measurements": cells(LEFT, noiseParameters=[str(0.02 + row / 100) for row in LEFT])},
        {"sd_left": 0.02 + DATA.index / 100},
    ),
    "one observable has two estimated s.d.s": (
        {"measurements": cells(LEFT[4:], noiseParameters="sd_2"), "parameters": extra("sd_2", 0.1)},
        {"sd_left": np.where(IS_STRONG, 0.1, 0.04)},
    ),
    "all share an s.d.": (
        {"observables": lambda t: t.assign(observableTransformation="", noiseFormula=[t.noiseFormula[0], "sd_left"])},
        {"is_logged": False, "sd_signal": lambda curve: 0.04},
    ),
    "two observables share an s.d. in some rows": (
        {
            "observables": lambda t: t.assign(observableTransformation="", noiseFormula=[t.noiseFormula[0], "sd_left"]),
            "measurements": cells(LEFT[0], noiseParameters="0.3"),
        },
        {"is_logged": False, "sd_left": np.where(DATA.index == 0, 0.3, 0.04), "sd_signal": lambda curve: 0.04},
    ),
    "relative noise": (
        {"observables": cells(1, noiseFormula="0.1 * signal")},
        {"sd_signal": lambda curve: 0.1 * curve},
    ),
    "a floor and relative noise": (
        {"observables": cells(1, noiseFormula="sqrt(0.2^2 + (b * signal)^2)"), "parameters": extra("b", 0.05)},
        {"sd_signal": lambda curve: np.hypot(0.2, 0.05 * curve)},
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_conditions_overrides_and_noise_keep_the_likelihood(name, tmp_path):
    changes, meaning = VARIANTS[name]
    study = ck.load_study(ck.import_model(problem(tmp_path, **changes), tmp_path / "out"), "nominal")
    assert log_likelihood(study) == pytest.approx(exact(**meaning), rel=2e-6, abs=1e-4)


LN10 = np.log(10)
PRIORS = [
    ("lin", "", "", stats.uniform(0, 20)),
    ("log10", "", "", stats.loguniform(1e-4, 100)),
    ("log10", "uniform", "0.1;3", stats.uniform(0.1, 2.9)),
    ("log10", "parameterScaleUniform", "-1;0.5", stats.loguniform(0.1, 10**0.5)),
    ("log10", "normal", "1;2", stats.norm(1, 2)),
    ("log10", "parameterScaleNormal", "-0.3;0.6", stats.lognorm(0.6 * LN10, scale=10**-0.3)),
    ("lin", "logNormal", "-0.3;0.6", stats.lognorm(0.6, scale=np.exp(-0.3))),
    ("lin", "parameterScaleLaplace", "1;2", stats.laplace(1, 2)),
]


@pytest.mark.parametrize(("scale", "kind", "arguments", "expected"), PRIORS)
def test_a_prior_is_truncated_by_its_bounds(scale, kind, arguments, expected, tmp_path):
    change = cells(0, parameterScale=scale, objectivePriorType=kind, objectivePriorParameters=arguments)
    prior = ck.load_study(ck.import_model(problem(tmp_path, parameters=change), tmp_path / "out")).priors["k1"]
    at = np.array([0.0005, 0.05, 0.3, 2, 9, 11])
    inside = np.where((at > 0.001) & (at < 10), expected.pdf(at), 0) / (expected.cdf(10) - expected.cdf(0.001))
    np.testing.assert_allclose(np.exp(pm.logp(prior.distribution(), at).eval(mode="FAST_COMPILE")), inside, rtol=1e-6)


def test_the_prior_of_an_sd_on_the_log10_scale_is_carried_to_the_natural_one(tmp_path):
    change = cells(3, objectivePriorType="normal", objectivePriorParameters="0.05;0.02")
    text = ck.import_model(problem(tmp_path, parameters=change), tmp_path / "out").path.read_text()
    prior = tomllib.loads(text)["noise"]["sd"]["left"]
    assert prior.pop("dist") == "Normal"
    assert prior == pytest.approx({"mu": 0.05 * LN10, "sigma": 0.02 * LN10, "lower": 0.001 * LN10, "upper": LN10})


def test_nominal_values_are_optional(tmp_path):
    written = ck.import_model(problem(tmp_path, parameters=cells(0, nominalValue="")), tmp_path / "out")
    assert ck.load_study(written).scenarios == ()
    assert "nominal-likelihood" not in [finding.code for finding in written.findings]


def test_a_solve_that_fails_at_the_nominal_values_is_warned_of(tmp_path):
    written = ck.import_model(problem(tmp_path, observables=cells(0, observableFormula="log(A - 9)")), tmp_path / "out")
    assert [finding.code for finding in written.findings if finding.severity == "warning"] == ["nominal-solve-failed"]


REFUSED = {
    "pre-equilibration": {"measurements": cells(0, preequilibrationConditionId="strong")},
    "at steady state": {"measurements": cells(0, time="inf")},
    "laplace noise": {"observables": cells(0, noiseDistribution="laplace")},
    "the noise 0.1*B*gain + 0.1": {"observables": cells(1, noiseFormula="0.1 + 0.1 * signal")},
    "gain, which sets both a curve and": {"observables": cells(1, noiseFormula="gain")},
    "sd_left, which enters several": {"observables": cells(1, noiseFormula="sqrt(sd_left^2 + (sd_left * signal)^2)")},
    "logLaplace": {"parameters": cells(0, objectivePriorType="logLaplace", objectivePriorParameters="0;1")},
    "improper": {"parameters": cells(0, upperBound="inf")},
    "the function 'open' is not allowed": {"observables": cells(0, observableFormula="open(A)")},
    "'.real' is not allowed": {"observables": cells(0, observableFormula="A.real")},
    "Did you mean 'strong'": {"measurements": cells(0, simulationConditionId="strnog")},
    "row 3: measurement is '0,5'": {"measurements": cells(1, measurement="0,5")},
    "has no logarithm": {"measurements": cells(0, measurement="0")},
    "has 2 values": {"measurements": cells(SIGNAL[0], observableParameters="1;2")},
    "lef is not in the model": {"conditions": lambda table: table.assign(lef="1")},
    "its column run would be misread": dict.fromkeys(
        ["conditions", "measurements"], lambda t: t.replace("strong", "mean")
    ),
    "Did you mean noiseDistribution": {"observables": cells(0, Noise_distribution="laplace")},
    "there is no column time": {"measurements": lambda table: table.drop(columns="time")},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_a_study_cannot_express_is_refused_by_name(words, tmp_path, capsys):
    outcome = call(capsys, "import", problem(tmp_path, **REFUSED[words]), "--out", tmp_path / "out")
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format_version: 1", "format_version: 2.0.0", "version 2.0.0 of PEtab"),
        ("[model.xml]", "[model.xml, model.xml]", "several models"),
        ("problems:", "extensions: {other: 1}\nproblems:", "extensions: not part of version 1"),
        ("[conditions.tsv]", "[absent.tsv]", "absent.tsv"),
        ("problems:", "problems: [", "not valid YAML"),
    ],
)
def test_the_yaml_file_is_checked(old, new, words, tmp_path):
    path = problem(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ck.InputError, match=re.escape(words)):
        ck.import_model(path, tmp_path / "out")


@pytest.mark.parametrize("names", [("by", "by_2"), ("c_1", "C_1"), ("1", "1.0"), ("=x", "blank")])
def test_awkward_conditions_are_kept_apart(names, tmp_path):
    def renamed(table):
        return table.replace({"dilute": names[0], "strong": names[1], "4": "4" if "time" in table else "charge"})

    path = problem(tmp_path, conditions=renamed, measurements=renamed, parameters=extra("charge", 4))
    study = ck.load_study(ck.import_model(path, tmp_path / "out"), "nominal")
    assert len(study.observations.run_names) == 2
    assert log_likelihood(study) == pytest.approx(exact(), abs=1e-4)
