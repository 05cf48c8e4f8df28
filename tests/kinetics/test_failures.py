"""A failed solve is bounded, quiet, counted and explained."""

import numpy as np
import pytest

from chemkin_pymc.kinetics import Simulator
from tests.kinetics.helpers import CHAIN, Problem, make_study

BLOW_UP = [{"equation": "2 A -> 3 A", "k": "k"}]


def assert_fails(problem, *phrases):
    simulator, arguments = problem.simulator, (problem.point, problem.schedule)
    assert simulator.values(*arguments) is None
    assert simulator.sensitivities(*arguments) is None
    assert simulator.adjoint(*arguments, np.ones((len(problem.times), len(simulator.scheme.responses)))) is None
    assert (simulator.solves, simulator.failures) == (3, 3)
    for phrase in phrases:
        assert phrase in problem.explanation()


def test_a_blow_up_fails_quietly(engine, capfd):
    assert_fails(
        Problem(engine, BLOW_UP, {"k": 0.5}, "A", [1, 10]), "at time 2,", "A is growing without bound", "2 A -> 3 A"
    )
    assert capfd.readouterr() == ("", "")


def test_a_blow_up_after_the_last_sample_does_no_harm(engine):
    problem = Problem(engine, BLOW_UP, {"k": 0.5}, "A", [1.9])
    np.testing.assert_allclose(problem.values(), [[20]], rtol=1e-5)
    assert problem.explanation() is None


def test_the_step_budget_covers_all_samples_together(engine):
    """No gap between two samples needs many steps, but the whole run needs millions."""
    reactions = [{"equation": "A -> B", "rate": "k * [A] * sin(1000 * time)"}]
    problem = Problem(engine, reactions, {"k": 100.0}, "A", np.linspace(0, 1000, 20_001))
    assert_fails(problem, "used up its steps")


def test_many_samples_do_not_use_up_the_adjoints_budget(engine):
    problem = Problem(engine, CHAIN, {"k1": 0.1, "k2": 0.05}, "AB", np.linspace(1, 200, 60))
    simulator, schedule = problem.simulator, problem.schedule
    for k1 in np.geomspace(0.01, 10, 100):
        expected = simulator.sensitivities([k1, 0.05], schedule)[1].sum(axis=(0, 1))
        gradient = simulator.adjoint([k1, 0.05], schedule, np.ones((60, 2)))
        assert gradient is not None
        np.testing.assert_allclose(gradient * [k1, 0.05], expected * [k1, 0.05], atol=1e-4)


def test_division_by_an_absent_species_names_run_time_and_reaction(engine):
    reactions = [{"equation": "A -> B", "rate": "k * [A] / [B]"}]
    study = make_study(reactions, ["k"], "A", {"B0": 1.0}, reactor={"initial": {"A": 1, "B": "B0"}})
    simulator = Simulator(study, engine)
    schedule = simulator.schedule([[1], [0], [1]], [1, 1, 2])
    message = simulator.explain_failure([0.1], schedule, ["seeded", "clean", "seeded"])
    assert (
        message.startswith("In run clean, at time 0, the rate of") and "A -> B" in message and "no B present" in message
    )
    assert "the run with B0 = 0" in simulator.explain_failure([0.1], schedule)


@pytest.mark.parametrize(
    ("value", "sections", "phrase"),
    [
        (-1, {"reactor": {"initial": {"A": 1, "Inert": "p"}}}, "initial amount of Inert is negative"),
        (0, {"reactor": {"initial": {"A": 1}, "volume": "p"}}, "volume is not a positive number"),
        (-5, {"reactor": {"initial": {"A": 1}, "temperature": "p"}}, "temperature in kelvin"),
        (9, {"reactor": {"initial": {"A": 1}, "temperature": [["p", 300], [5, 310]]}}, "out of order"),
        (-1, {"reactor": {"initial": {"A": 1}, "delay": "log(p)"}}, "delay is not a number"),
        (-1, {"reactor": {"initial": {"A": "max(log(p), 1)"}}}, "initial amount of A"),
        (-1, {"feeds": [{"amounts": {"A": 1}, "start": "p", "duration": 1}]}, "start of feed 1"),
        (-1, {"feeds": [{"amounts": {"A": 1}, "start": 1, "duration": "p"}]}, "duration of feed 1"),
        (-1, {"feeds": [{"amounts": {"A": "p"}, "start": 1, "duration": 1}]}, "amount of A in feed 1"),
        (-2, {"feeds": [{"amounts": {"A": 1}, "volume": "p", "start": 1, "duration": 1}]}, "volume has fallen"),
        (
            -2,
            {"feeds": [{"volume": "p", "start": 1, "duration": 0}, {"volume": 5, "start": 2, "duration": 0}]},
            "volume has",
        ),
        (np.nan, {"reactor": {"initial": {"A": "p"}}}, "parameter p is nan"),
    ],
)
def test_impossible_runs_fail(engine, value, sections, phrase):
    assert_fails(Problem(engine, CHAIN[:1], {"k1": 0.1, "p": value}, "A", [5], **sections), phrase)


def test_negative_amounts_and_undefined_responses_fail(engine):
    assert_fails(Problem(engine, CHAIN[:1], {"k1": -0.1}, "AB", [5]), "amount of B is negative")
    assert_fails(Problem(engine, CHAIN[:1], {"k1": 0.1}, [("ratio", "A / B")], [0, 5]), "at time 0, the response ratio")


def test_draws_lose_only_the_rows_after_a_failure(engine):
    simulator = Simulator(make_study(BLOW_UP, ["k"], "A", {"A0": 1.0}, reactor={"initial": {"A": "A0"}}), engine)
    charges, times, constants = (
        np.array([1, 4, 1, 4.0]),
        np.array([1, 0.1, 0.5, 1]),
        np.array([[0.1], [0.5], [1.5], [0.2]]),
    )
    values = simulator.values_for_draws(constants, simulator.schedule(charges[:, None], times))[..., 0]
    expected = np.where(constants * charges * times < 1, charges / (1 - constants * charges * times + 1e-300), np.nan)
    np.testing.assert_allclose(values, expected, rtol=1e-5)
    assert (simulator.solves, simulator.failures) == (4, 2)


def test_draws_lose_only_the_row_at_which_a_response_is_undefined(engine):
    problem = Problem(engine, CHAIN[:1], {"k1": 0.1}, ["A", ("ratio", "A / B")], [5, 0, 10])
    values = problem.simulator.values_for_draws([[0.1], [0.2]], problem.schedule)
    assert np.isnan(values[:, 1]).all()
    np.testing.assert_allclose(values[:, [0, 2], 1], 1 / np.expm1([[0.5, 1], [1, 2]]), rtol=1e-6)
    assert (problem.simulator.solves, problem.simulator.failures) == (2, 2)
