"""Runs that keep their identity, each with its own parameters."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import pushforward

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.op import solve_responses
from tests.kinetics.helpers import CHAIN, make_study

# Runs 0 and 3 have equal settings, run 1 has only a point at time 0, and run 2 has no points.
RUNS = np.array([3, 0, 1, 3, 0, 4, 0])
TIMES = np.array([10.0, 10.0, 0.0, 0.0, 5.0, 7.0, 10.0])
SIZES = np.array([1.0, 2.0, 9.0, 1.0, 3.0])[RUNS]
POINTS = np.array([0.1, 0.03, 2.0]) * np.random.default_rng(0).uniform(0.7, 1.3, (5, 3))
WEIGHTS = np.random.default_rng(1).normal(size=(7, 2))


@pytest.fixture
def simulator(engine):
    reactor = {"initial": {"A": "A0 * size"}}
    return Simulator(make_study(CHAIN, ["k1", "k2", "A0"], ["A", "B"], {"size": [1, 1]}, reactor=reactor), engine)


@pytest.fixture
def schedule(simulator):
    return simulator.schedule(SIZES[:, None], TIMES, RUNS)


def closed_form(points):
    k1, k2, charge = points[RUNS].T
    first = np.exp(-k1 * TIMES)
    return (charge * SIZES * [first, k1 / (k2 - k1) * (first - np.exp(-k2 * TIMES))]).T


JACOBIAN = np.stack([closed_form(POINTS + 1e-20j * step).imag / 1e-20 for step in np.eye(3)], axis=-1)
GRADIENT = np.einsum("nr,nk,nkp->rp", np.eye(5)[RUNS], WEIGHTS, JACOBIAN)


def test_each_run_is_solved_with_its_own_parameters(simulator, schedule):
    points = np.asfortranarray(POINTS)
    np.testing.assert_allclose(simulator.values(points, schedule), closed_form(POINTS), rtol=1e-6)
    np.testing.assert_allclose(simulator.sensitivities(points, schedule)[1], JACOBIAN, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(simulator.adjoint(points, schedule, WEIGHTS), GRADIENT, rtol=1e-5, atol=1e-9)
    draws = simulator.values_for_draws([POINTS, 2 * POINTS], schedule)
    np.testing.assert_allclose(draws, [closed_form(POINTS), closed_form(2 * POINTS)], rtol=1e-6)


def test_numbered_runs_may_share_parameters(simulator, schedule):
    shared = np.tile(POINTS[0], (5, 1))
    np.testing.assert_allclose(simulator.values(POINTS[0], schedule), closed_form(shared), rtol=1e-6)
    by_run = simulator.adjoint(shared, schedule, WEIGHTS)
    np.testing.assert_allclose(simulator.adjoint(POINTS[0], schedule, WEIGHTS), by_run.sum(axis=0), rtol=1e-12)


def test_a_failure_belongs_to_its_run(simulator, schedule):
    points = POINTS.copy()
    points[3, 1] = np.inf
    assert simulator.values(points, schedule) is None
    assert "k2 is inf" in simulator.explain_failure(points, schedule)
    points[3] = [0.1, 0.03, -1.0]
    assert "size = 1 (index 3), the initial amount of A" in simulator.explain_failure(points, schedule)
    np.testing.assert_array_equal(np.isnan(simulator.values_for_draws([points], schedule)[0, :, 0]), RUNS == 3)


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
@pytest.mark.parametrize("method", ["forward", "adjoint"])
def test_the_op_takes_parameters_by_run(simulator, schedule, mode, method):
    points = pt.matrix("points")
    responses = solve_responses(simulator, schedule, points, method)
    outputs = [responses, pt.grad(None, points, known_grads={responses: pt.as_tensor(WEIGHTS)})]
    values, gradient = pytensor.function([points], outputs, mode=mode)(np.asfortranarray(POINTS))
    np.testing.assert_allclose(values, closed_form(POINTS), rtol=1e-6)
    np.testing.assert_allclose(gradient, GRADIENT, rtol=1e-5, atol=1e-9)
    pushed = pushforward(responses, points, points).eval({points: POINTS}, mode="FAST_COMPILE")
    np.testing.assert_allclose(pushed, np.einsum("nkp,np->nk", JACOBIAN, POINTS[RUNS]), rtol=1e-5)


def test_bad_runs_and_shapes_are_refused(simulator, schedule):
    for runs, message in [
        (RUNS[1:], "a run index for each of the 7 points"),
        (RUNS - 1, "whole numbers from 0 up"),
        (RUNS + 0.5, "whole numbers from 0 up"),
        (0 * RUNS, "Run 0 has both size = 2.0 and 1.0"),
    ]:
        with pytest.raises(InputError, match=message):
            simulator.schedule(SIZES[:, None], TIMES, runs)
    with pytest.raises(InputError, match="each of the schedule's 5 runs"):
        simulator.values(POINTS[:4], schedule)
    with pytest.raises(InputError, match="each of the schedule's 5 runs"):
        solve_responses(simulator, schedule, POINTS[:4])
    with pytest.raises(InputError, match="a schedule made with `runs`"):
        simulator.values(POINTS[:3], simulator.schedule(SIZES[:, None], TIMES))
