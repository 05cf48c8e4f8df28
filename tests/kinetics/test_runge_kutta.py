"""The explicit method, against closed forms and against CVODES at a far tighter tolerance."""

import numpy as np
import pytest

import chemkin_pymc as ck
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.driver.workspace import INDEX, VALUES
from tests.kinetics.helpers import CHAIN, make_study

TIMES = np.concatenate([[0.0, 1e-6], np.linspace(0.1, 30, 60)])


def chain(k1, k2):
    """The simulator, its schedule, and whether CVODES was called."""
    simulator = Simulator(make_study(CHAIN, ["k1", "k2"], ["A", "B"]), explicit=True)
    schedule = simulator.schedule(np.zeros((len(TIMES), 0)), TIMES)
    work, values = simulator._workspace(np.array([k1, k2])), np.empty((len(TIMES), 2))
    assert not simulator._backend.forward(work, schedule, np.array([[k1, k2]]), values, values, VALUES, False)
    return simulator, schedule, bool(work[INDEX["method"]])


@pytest.mark.parametrize(("k1", "k2", "is_stiff"), [(0.4, 0.1, False), (0.01, 0.5, False), (0.3, 1e4, True)])
def test_values_and_sensitivities_match_the_closed_form_and_stiff_runs_go_to_cvodes(k1, k2, is_stiff):
    simulator, schedule, used_cvodes = chain(k1, k2)
    assert used_cvodes == is_stiff

    def closed_form(first, second):
        made = first / (second - first) * (np.exp(-first * TIMES) - np.exp(-second * TIMES))
        return np.column_stack([np.exp(-first * TIMES), made])

    values, jacobian = simulator.sensitivities([k1, k2], schedule)
    np.testing.assert_allclose(values, closed_form(k1, k2), rtol=1e-6, atol=1e-13)
    by_complex_step = np.stack([closed_form(k1 + 1e-20j, k2).imag, closed_form(k1, k2 + 1e-20j).imag], -1) * 1e20
    np.testing.assert_allclose(jacobian * [k1, k2], by_complex_step * [k1, k2], atol=1e-7)


@pytest.mark.parametrize("name", ["fed_batch", "api_synthesis"])
def test_feeds_ramps_and_instantaneous_steps_agree_with_cvodes(name):
    study = ck.load_study(ck.example(name))
    point = np.array([prior.quartiles()[1] for prior in study.priors.values()])
    explicit, tight = Simulator(study, explicit=True), Simulator(study, rtol=1e-11)
    schedule = tight.schedule(study.observations.settings, study.observations.time)
    (values, jacobian), (expected, slopes) = (each.sensitivities(point, schedule) for each in (explicit, tight))
    np.testing.assert_allclose(values, expected, rtol=1e-6, atol=1e-12 * expected.max())
    np.testing.assert_allclose(jacobian * point, slopes * point, atol=1e-6 * expected.max())


def test_a_failure_is_explained_as_without_it():
    study = make_study([{"equation": "2 A -> 3 A", "k": "k"}], ["k"], ["A"])
    said = [
        each.explain_failure([1.0], each.schedule(np.zeros((1, 0)), [5.0]))
        for each in (Simulator(study, explicit=True), Simulator(study))
    ]
    assert said[0] == said[1] and "without bound" in said[0]
