"""Tubes and stirred tanks at steady state, against their closed forms."""

import numpy as np
import pytest

from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.symbolic.uniqueness import has_one_steady_state
from tests.kinetics.helpers import CHAIN, Problem, check_gradients, make_study

TIMES = np.array([0.0, 0.3, 2.0, 2.0, 40.0])
FIRST_AND_SECOND = [{"equation": "A -> B", "k": "k1"}, {"equation": "C -> D", "k": "k2", "orders": {"C": 2}}]
KINDS = {
    "batch": {},
    "tube": {"kind": "pfr"},
    "tank": {"kind": "cstr"},
    "three tanks": {"kind": "cstr", "tanks": 3},
}


@pytest.mark.parametrize("kind", KINDS)
def test_first_and_second_order_have_their_closed_forms(engine, kind):
    k1, k2, first, second = 0.7, 1.3, 2.0, 0.5
    reactor = KINDS[kind] | {"volume": 4, "initial": {"A": 4 * first, "C": 4 * second}}
    responses = [("a", "[A]"), ("c", "[C]")]
    problem = Problem(engine, FIRST_AND_SECOND, {"k1": k1, "k2": k2}, responses, TIMES, reactor=reactor)
    if tanks := problem.study.scheme.tanks:
        for _ in range(tanks):
            first /= 1 + k1 * TIMES / tanks
            second = 2 * second / (1 + np.sqrt(1 + 4 * k2 * second * TIMES / tanks))
    else:
        first, second = first * np.exp(-k1 * TIMES), second / (1 + k2 * second * TIMES)
    np.testing.assert_allclose(problem.values(), np.column_stack([first, second]), rtol=1e-6, atol=1e-12)
    problem.check_gradients()


def test_each_run_of_tanks_has_its_own_parameters():
    simulator = Problem(
        None, CHAIN, {"k1": 1, "k2": 1}, ["B"], [1], reactor={"kind": "cstr", "initial": {"A": 1}}
    ).simulator
    times, runs = np.array([1.0, 3.0, 1.0, 2.0]), np.array([2, 0, 0, 2])
    schedule, by_run = simulator.schedule(np.zeros((4, 0)), times, runs), np.array([[0.5, 0.1], [9, 9], [2.0, 0.3]])
    k1, k2 = by_run[runs].T
    values, jacobian = simulator.sensitivities(by_run, schedule)
    np.testing.assert_allclose(values[:, 0], k1 * times / (1 + k1 * times) / (1 + k2 * times), rtol=1e-6)
    np.testing.assert_allclose(jacobian[:, 0, 1], -values[:, 0] * times / (1 + k2 * times), rtol=1e-5)
    expected = [jacobian[runs == run, 0].sum(axis=0) for run in range(3)]
    np.testing.assert_allclose(simulator.adjoint(by_run, schedule, np.ones((4, 1))), expected, rtol=1e-4, atol=1e-9)


def test_an_instantaneous_step_happens_at_the_inlet_of_a_tank():
    reactions = [{"equation": "A + B -> C", "instantaneous": True}, {"equation": "C -> D", "k": "k"}]
    reactor = {"kind": "cstr", "tanks": 2, "initial": {"A": 1, "B": 0.6}}
    values = Problem(None, reactions, {"k": 0.5}, ["A", "B", "C"], [3.0], reactor=reactor).values()
    np.testing.assert_allclose(values, [[0.4, 0, 0.6 / 1.75**2]], atol=1e-7)


def test_of_two_stable_states_a_tank_takes_the_one_reached_from_start_up():
    """A + 2 B -> 3 B is steady where b - b0 = k t (a0 + b0 - b) b^2. From the inlet, b climbs to the least root."""
    reactor = {"kind": "cstr", "initial": {"A": 1, "B": 0.02}}
    problem = Problem(None, [{"equation": "A + 2 B -> 3 B", "k": "k"}], {"k": 1}, ["B"], [6.0, 20.0], reactor=reactor)
    roots = [np.roots([time, -1.02 * time, 1, -0.02]) for time in problem.times]
    real = [np.sort(each[np.isreal(each)].real) for each in roots]
    assert [len(each) for each in real] == [3, 1]
    np.testing.assert_allclose(problem.values()[:, 0], [each[0] for each in real], rtol=1e-6)


@pytest.mark.parametrize(
    ("equations", "is_unique"),
    [
        (["A + B -> P", "P + B -> X"], True),
        (["A + C <=> D", "D -> C + P"], True),
        (["A + 2 B -> 3 B"], False),
        (["A + B -> C", "C -> 2 B"], False),
        (["2 A + B -> P", "A + 2 B -> Q"], False),
    ],
)
def test_hidden_feedback_is_not_taken_for_one_steady_state(equations, is_unique):
    reactions = [{"equation": each, "k": 1, "k_reverse": 1 if "<" in each else None} for each in equations]
    assert has_one_steady_state(make_study(reactions, [], ["A"]).scheme) == is_unique


def test_newtons_method_finds_the_state_that_start_up_reaches():
    reactions = [
        {"equation": "A + B <=> P", "k": "k1", "k_reverse": "k2"},
        {"equation": "P + B -> X", "k": "k3"},
        {"equation": "2 A -> D", "k": 0.1},
    ]
    reactor = {"kind": "cstr", "tanks": 3, "initial": {"A": 1, "B": "B0"}}
    problem = Problem(None, reactions, {"k1": 2, "k2": 0.3, "k3": 0.2, "B0": 1.3}, [*"ABPXD"], TIMES, reactor=reactor)
    newton = Simulator(problem.study, explicit=True)
    draws = 10 ** np.random.default_rng(0).uniform([-3, -3, -3, -1], [6, 6, 6, 1], (100, 4))
    found, expected = (each.values_for_draws(draws, problem.schedule) for each in (newton, problem.simulator))
    assert np.isfinite(found).all() and not np.array_equal(found, expected)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-12)
    check_gradients(newton, problem.schedule, problem.point)
