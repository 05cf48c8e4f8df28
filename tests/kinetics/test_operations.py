"""Feeds, boluses, temperature profiles, delays and instantaneous steps, with parameters in every place."""

import numpy as np
import pytest

from chemkin_pymc.errors import InputError
from tests.kinetics.helpers import CHAIN, Problem, radau

ADDITION = [{"equation": "A + B -> C", "k": "k"}]
NEUTRALISATION = {"equation": "A + 2 B -> C", "instantaneous": True}


def test_a_feed_dilutes_and_its_moles_balance(engine):
    parameters = {"k": 0.4, "dose": 1.5, "solvent": 0.8, "begin": 2.0, "length": 15.0, "V": 1.2}
    feed = {"amounts": {"B": "dose"}, "volume": "solvent", "start": "begin", "duration": "length"}
    times, responses = [0, 1, 3, 10, 18, 40], [*"ABC", ("strength", "[C]")]
    problem = Problem(
        engine, ADDITION, parameters, responses, times, reactor={"initial": {"A": 1}, "volume": "V"}, feeds=[feed]
    )

    def change(t, y, middle):
        rate = 0.4 * y[0] * y[1] / np.interp(t, [2, 17], [1.2, 2])
        return [-rate, 0.1 * (2 < middle < 17) - rate, rate]

    values = problem.values()
    np.testing.assert_allclose(values[:, :3], radau(change, [1, 0, 0], times, [2, 17]), rtol=1e-5)
    np.testing.assert_allclose(values[:, 1] + values[:, 2], np.interp(times, [2, 17], [0, 1.5]), rtol=1e-7)
    np.testing.assert_allclose(values[:, 3], values[:, 2] / np.interp(times, [2, 17], [1.2, 2]), rtol=1e-12)
    problem.check_gradients()


def test_a_sample_at_the_instant_of_a_bolus_comes_after_it(engine):
    feeds = [{"amounts": {"B": "dose"}, "volume": 1, "start": start, "duration": 0} for start in (10, 0, 25, 99)]
    times = [0, 9.999, 10, 12, 25]
    problem = Problem(engine, ADDITION, {"k": 0.4, "dose": 0.3}, "ABC", times, feeds=feeds)

    def change(t, y, middle):
        return np.array([-1, -1, 1]) * 0.4 * y[0] * y[1] / (2 + (middle > 10))

    expected = radau(change, [1, 0, 0], times, jumps=dict.fromkeys([0, 10, 25], (0, 0.3, 0)))
    np.testing.assert_allclose(problem.values(), expected, rtol=1e-5)
    problem.check_gradients()


@pytest.mark.parametrize("keys", [{"k": "k"}, {"rate": "k * A * B / volume ** 2"}])
def test_the_time_of_a_bolus_inside_another_feed_has_a_gradient(engine, keys):
    feeds = [
        {"amounts": {"B": 0.5}, "volume": "solvent", "start": "when", "duration": 0},
        {"amounts": {"B": 0.5}, "volume": 0.3, "start": 0, "duration": "length"},
    ]
    parameters = {"k": 0.4, "when": 4.0, "solvent": 2.0, "length": 9.0}
    reactions = [{"equation": "A + B -> C", **keys}]
    Problem(engine, reactions, parameters, ["A", ("strength", "[B]")], [2, 5, 12], feeds=feeds).check_gradients()


def test_a_duration_that_is_a_setting_may_be_zero(engine):
    feed = {"amounts": {"A": "dose"}, "start": 2, "duration": "span"}
    problem = Problem(engine, CHAIN[:1], {"k1": 0.1, "dose": 2.0}, "A", [], settings={"span": 1.0}, feeds=[feed])
    problem.schedule = problem.simulator.schedule([[0], [0], [4], [4]], [2, 6, 2, 6])
    added = [2, 2 * np.exp(-0.4), 0, 5 * (1 - np.exp(-0.4))]
    np.testing.assert_allclose(problem.values()[:, 0], np.exp([-0.2, -0.6, -0.2, -0.6]) + added, rtol=1e-6)
    problem.check_gradients()


@pytest.mark.parametrize("duration", [1e-20, 1e-13, 1e-6])
def test_a_feed_too_brief_for_the_clock_loses_nothing(engine, duration):
    feed = {"amounts": {"A": 1}, "start": 10, "duration": "span"}
    problem = Problem(engine, CHAIN[:1], {"k1": 0.1, "span": duration}, "AB", [20], feeds=[feed])
    np.testing.assert_allclose(problem.values().sum(), 2, rtol=1e-7)


def test_a_temperature_profile_with_ramps_and_a_jump(engine):
    reactions = [
        {"equation": "A -> B", "k": "k", "activation_energy": "E"},
        {"equation": "B -> C", "rate": "q * [B] * temperature / 300"},
    ]
    parameters = {"k": 0.02, "E": 6e4, "q": 0.05, "top": 330.0, "ramp": 8.0, "quench": 14.0}
    knots = [[-2, 295], [1, 300], ["ramp", "top"], ["quench", "top"], ["quench", 290], [30, 305]]
    reactor, times = {"initial": {"A": 1}, "temperature": knots, "reference_temperature": 300}, [0.5, 5, 12, 20, 40]
    problem = Problem(engine, reactions, parameters, "AB", times, reactor=reactor)

    def change(t, y, middle):
        kelvin = np.interp(t, [-2, 1, 8], [295, 300, 330]) if middle < 14 else np.interp(t, [14, 30], [290, 305])
        rate = 0.02 * np.exp(-6e4 / 8.314462618 * (1 / kelvin - 1 / 300)) * y[0]
        return [-rate, rate - 0.05 * y[1] * kelvin / 300]

    np.testing.assert_allclose(problem.values(), radau(change, [1, 0], times, [1, 8, 14, 30]), rtol=1e-5)
    problem.check_gradients()


@pytest.mark.parametrize("delay", [3.0, -3.0, 50.0])
def test_nothing_reacts_during_the_delay_but_feeds_flow(engine, delay):
    reactor, times = {"initial": {"A": 1}, "delay": "lag"}, [0, 2, 4, 9]
    feeds = [{"amounts": {"A": 1}, "start": 1, "duration": 4}]
    problem = Problem(engine, CHAIN[:1], {"k1": 0.1, "lag": delay}, "A", times, reactor=reactor, feeds=feeds)
    expected = radau(lambda t, y, middle: 0.25 * (1 < middle < 5) - 0.1 * y * (middle > delay), [1], times, [1, 3, 5])
    np.testing.assert_allclose(problem.values(), expected, rtol=1e-6)
    jacobian = problem.check_gradients(all_matter=delay == 3)
    assert jacobian[..., 1].any() == (delay == 3)


@pytest.mark.parametrize(("base", "left"), [(1.0, [0.5, 0, 0.5]), (3.0, [0, 1, 1])])
def test_an_instantaneous_step_uses_up_its_limiting_reactant_at_the_start(engine, base, left):
    reactor = {"initial": {"A": "A0", "B": "B0"}}
    problem = Problem(
        engine,
        [NEUTRALISATION, {"equation": "C -> D", "k": "k"}],
        {"k": 0.1, "A0": 1.0, "B0": base},
        "ABC",
        [0, 10],
        reactor=reactor,
    )
    np.testing.assert_allclose(problem.values(), [left, np.multiply(left, [1, 1, np.exp(-1)])], rtol=1e-6)
    problem.check_gradients()


def fast_twin(reactions):
    return [
        {"equation": keys["equation"], "k": 1e9, "orders": {"B": 1} if "2 B" in keys["equation"] else {}}
        if "instantaneous" in keys
        else keys
        for keys in reactions
    ]


@pytest.mark.parametrize(
    ("reactions", "sections"),
    [
        pytest.param(
            [{"equation": "C -> 2 D", "instantaneous": True}, NEUTRALISATION, {"equation": "D + A -> E", "k": "k"}],
            {"feeds": [{"amounts": {"B": "p"}, "start": start, "duration": 0} for start in (0, "10 * p", 8)]},
            id="a chain after boluses",
        ),
        pytest.param(
            [NEUTRALISATION, {"equation": "C + A -> D", "k": "k"}],
            {"feeds": [{"amounts": {"B": 3}, "volume": 1, "start": "p", "duration": 10}]},
            id="under a feed, past the end point",
        ),
        pytest.param(
            [{"equation": "S -> B", "k": "k"}, NEUTRALISATION, {"equation": "C -> D", "instantaneous": True}],
            {"reactor": {"initial": {"A": "p", "S": 1.5}}},
            id="a reactant that another step makes",
        ),
        pytest.param(
            [NEUTRALISATION, {"equation": "C -> D", "k": "k"}],
            {
                "reactor": {"initial": {"A": 1}, "delay": "10 * p"},
                "feeds": [{"amounts": {"B": 3}, "start": 0, "duration": 10}],
            },
            id="held back by a delay",
        ),
    ],
)
def test_an_instantaneous_step_is_the_limit_of_a_fast_one(engine, reactions, sections):
    arguments = {"k": 0.2, "p": 0.45}, "ABCD", [1, 3, 6, 9, 20]
    problem = Problem(engine, reactions, *arguments, **sections)
    fast = Problem(engine, fast_twin(reactions), *arguments, **sections)
    np.testing.assert_allclose(problem.values(), fast.values(), rtol=1e-5, atol=1e-7)
    problem.check_gradients()


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["A + B -> C", "A + D -> E"], "compete for A"),
        (["A -> B", "B -> A"], "cycle"),
        (["A + B -> C + B"], "use up each one"),
    ],
)
def test_instantaneous_steps_with_no_defined_outcome_are_refused(equations, message):
    reactions = [{"equation": equation, "instantaneous": True} for equation in equations]
    with pytest.raises(InputError, match=message):
        Problem(None, [*reactions, {"equation": "A -> Z", "k": "k"}], {"k": 1}, "A", [1])


def test_a_logged_temperature_of_many_knots(engine):
    times = np.linspace(0, 30, 61)
    kelvin = 300 + 10 * np.sin(times)
    reactor = {"initial": {"A": 1}, "temperature": np.column_stack([times, kelvin]).tolist()}
    problem = Problem(
        engine, [{"equation": "A -> B", "rate": "k * [A] * temperature"}], {"k": 1e-4}, "A", [30], reactor=reactor
    )
    np.testing.assert_allclose(problem.values(), [[np.exp(-1e-4 * np.trapezoid(kelvin, times))]], rtol=1e-5)
    problem.check_gradients()
