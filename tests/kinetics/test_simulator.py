import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator, simulate
from tests.kinetics.helpers import API_TRUTH, CHAIN, Problem, api_synthesis, make_study


def scattered_draws(count):
    """Mild, stiff and failing ones, mixed."""
    draws = API_TRUTH * np.exp(np.random.default_rng(3).normal(size=(count, 5)) * [3, 3, 3, 0.5, 0.5])
    draws[3::7, 2] *= -1e3
    return draws


def test_a_result_does_not_depend_on_what_was_solved_before(engine):
    simulator, schedule = api_synthesis(engine, rtol=1e-6)
    draws = scattered_draws(300)
    together = simulator.values_for_draws(draws, schedule)
    assert 0 < simulator.failures < 100
    np.testing.assert_array_equal(simulator.values_for_draws(draws[::-1], schedule)[::-1], together)
    for run in set(schedule.run_of_row):
        rows = schedule.run_of_row == run
        alone = simulator.schedule(schedule.settings[rows], schedule.times[rows])
        np.testing.assert_array_equal(simulator.values_for_draws(draws[:30], alone), together[:30, rows])
        np.testing.assert_array_equal(
            simulator.sensitivities(draws[0], alone)[1], simulator.sensitivities(draws[0], schedule)[1][rows]
        )


def test_threads_may_share_a_simulator(engine):
    simulator, schedule = api_synthesis(engine, rtol=1e-6)

    def solve(point):
        return simulator.sensitivities(point, schedule), simulator.adjoint(point, schedule, np.ones((len(schedule), 3)))

    draws = scattered_draws(24)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(solve, draws)), [solve(point) for point in draws])
    assert simulator.solves == 96


def test_rough_sensitivities_keep_the_values_accurate(engine):
    simulator, schedule = api_synthesis(engine)
    (values, jacobian), rough = (simulator.sensitivities(API_TRUTH, schedule, rough=flag) for flag in (False, True))
    np.testing.assert_allclose(rough[0], values, rtol=1e-6)
    np.testing.assert_allclose((rough[1] - jacobian) * API_TRUTH / values[..., None], 0, atol=1e-3)


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("calls", [6_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_memory_stays_flat(engine, calls):
    """A lost vector a call, of 500 bytes or more, would show."""
    problem = Problem(engine, [{"equation": "A -> B", "rate": "k * [A] / q"}], {"k": 1, "q": 1}, "AB", [0.1, 0.2], 1e-4)
    simulator, schedule = problem.simulator, problem.schedule
    points = [[1, 1], [1e4, 1], [1, 0], [-1, 1]]  # Adams, BDF, a failure in CVODES and a negative amount

    def solve(count):
        for index in range(count // 3):
            point = points[index % 4]
            simulator.values(point, schedule)
            simulator.sensitivities(point, schedule)
            simulator.adjoint(point, schedule, [[1, 0], [0, 1]])

    solve(600)
    before = resident_bytes()
    solve(calls)
    assert resident_bytes() - before < 500_000
    assert 0.49 < simulator.failures / simulator.solves < 0.51


@pytest.mark.parametrize("size", [40, pytest.param(80, marks=pytest.mark.slow)])
def test_a_large_stiff_scheme(engine, size):
    random = np.random.default_rng(5)
    names = ["A", *(f"S{index}" for index in range(1, size))]
    reactions = [{"equation": f"{names[i]} -> {names[i + 1]}", "k": f"k{i % 30}"} for i in range(size - 1)]
    for index in range(20):
        first, second, third, fourth = random.choice(names, 4, replace=False)
        reactions.append({"equation": f"{first} + {second} <=> {third} + {fourth}", "k": f"k{index}", "k_reverse": 1e3})
    parameters = {f"k{index}": value for index, value in enumerate(10 ** random.uniform(-1, 5, 30))}
    problem = Problem(engine, reactions, parameters, [("total", " + ".join(names)), *names[9::10]], [0.1, 3, 30])
    np.testing.assert_allclose(problem.values()[:, 0], 1, rtol=1e-9)
    problem.check_gradients(all_matter=False)


def test_nothing_estimated_and_nothing_asked(engine):
    problem = Problem(engine, [{"equation": "A -> B", "k": 0.1}], {}, "A", [10])
    values, jacobian = problem.simulator.sensitivities([], problem.schedule)
    np.testing.assert_allclose(values, [[np.exp(-1)]], rtol=1e-6)
    assert jacobian.shape == (1, 1, 0) and problem.simulator.adjoint([], problem.schedule, [[1]]).shape == (0,)
    assert problem.simulator.values([], problem.simulator.schedule(np.empty((0, 0)), [])).shape == (0, 1)


def test_arguments_of_the_wrong_shape_are_refused():
    problem = Problem(None, CHAIN, {"k1": 0.1, "k2": 0.05}, "A", [1])
    simulator, schedule = problem.simulator, problem.schedule
    for call, message in [
        (lambda: simulator.values([1], schedule), r"\(k1, k2\)"),
        (lambda: simulator.values_for_draws([1, 2], schedule), "a row for each draw"),
        (lambda: simulator.adjoint([1, 2], schedule, [1, 2]), "cotangent of shape"),
        (lambda: simulator.values([1, 2], api_synthesis(None)[1]), "another study's settings"),
        (lambda: simulator.schedule([[1]], [1]), "n x 0 table"),
        (lambda: simulator.schedule([[], []], [1, -1]), "Point 2 has time -1"),
        (lambda: api_synthesis(None)[0].schedule([[1, np.nan, 1, 1, 1]], [1]), "Point 1 has D0 = nan"),
        (lambda: Simulator(problem.study, rtol=0), "tolerance"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_simulate_gives_a_row_for_each_point_and_may_change_a_fixed_parameter(engine):
    study = make_study(CHAIN, ["k1", "k2"], "BA").with_priors({"k2": 0.05})
    table = simulate(study, {"k1": 0.1}, engine=engine)
    assert list(table) == ["B", "A"]
    np.testing.assert_allclose(table["A"], np.exp([-0.1, -0.2]), rtol=1e-6)
    table = simulate(study, {"k1": 0.1, "k2": 0}, at={"time": [20, 0, 10]}, engine=engine)
    np.testing.assert_allclose(table["B"], 1 - np.exp([-2, 0, -1]), rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k1": 1}, "No value was given for k2"),
        ({"k1": 1, "k2": 1, "k3": 1}, "no parameter 'k3'"),
        ({"k1": "fast", "k2": 1}, "Give it a number"),
        ({"k1": -1, "k2": 1}, "at time 1, the amount of B is negative"),
    ],
)
def test_simulate_refuses_what_it_cannot_solve(values, message):
    with pytest.raises(InputError, match=message):
        simulate(make_study(CHAIN, ["k1", "k2"], "AB"), values)
