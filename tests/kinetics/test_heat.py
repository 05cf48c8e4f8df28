"""The heat balance, and heat flow as a response."""

import numpy as np
import pytest
from scipy.optimize import brentq

from chemkin_pymc.kinetics import Simulator
from tests.kinetics.helpers import Problem, radau

R = 8.314462618e-3
UNITS = {"time": "min", "temperature": "K", "energy": "kJ/mol"}
KELVIN = ("T", "reactor.temperature")


def jacketed_tank(engine, times):
    return Problem(
        engine,
        [{"equation": "A -> B", "k": "7.2e10 * exp(-8750 / reactor.temperature)", "enthalpy": -50}],
        {"UA": 50, "jacket": 300},
        [("a", "[A]"), KELVIN],
        times,
        units=UNITS,
        reactor={"kind": "cstr", "volume": 100, "initial": {"A": 100}, "temperature": 350},
        heat={"capacity": 0.239, "transfer": "UA", "jacket": "jacket"},
    )


def test_the_jacketed_tank_has_its_published_steady_state(engine):
    problem = jacketed_tank(engine, [1.0])
    ((concentration, kelvin),) = problem.values()
    assert (round(concentration, 6), round(kelvin, 4)) == (0.877253, 324.4754)
    problem.check_gradients()

    def heating(kelvin):
        k = 7.2e10 * np.exp(-8750 / kelvin)
        return 350 - kelvin + 50 / 0.239 * k / (1 + k) - 50 / 23.9 * (kelvin - 300)

    states = [brentq(heating, *ends) for ends in [(300, 340), (340, 360), (360, 400)]]
    assert np.round(states, 1).tolist() == [324.5, 350.0, 369.7]


def test_a_tank_that_oscillates_has_no_steady_state_and_says_so():
    problem = jacketed_tank(None, [1.0])
    problem.point[1] = 305
    assert problem.simulator.values(problem.point, problem.schedule) is None
    assert "at residence time 1, the tanks do not settle to a steady state" in problem.explanation()


def test_a_fed_batch_with_a_jacket_follows_scipy(engine):
    truth = {"k": 0.05, "E": 60, "dH": -80, "cp": 2, "UA": 0.3, "warm": 320, "ramp": 25, "cold": 280, "over": 20}
    problem = Problem(
        engine,
        [{"equation": "A + B -> P", "k": "k", "activation_energy": "E", "enthalpy": "dH"}],
        truth,
        ["P", KELVIN, ("given", "reactor.heat_flow"), ("taken", "reactor.heat_removal")],
        [0.0, 10.0, 22.0, 60.0],
        units=UNITS,
        reactor={"initial": {"A": 1}, "volume": 0.8, "temperature": 300, "reference_temperature": 310},
        feeds=[{"amounts": {"B": 1.2}, "volume": 0.4, "duration": "over", "temperature": "cold"}],
        heat={"capacity": "cp", "transfer": "UA * reactor.volume", "jacket": [[5, 295], ["ramp", "warm"]]},
    )

    def flows(time, state):
        a, b, _, kelvin = state
        volume = 0.8 + 0.4 * min(time / 20, 1)
        rate = 0.05 * np.exp(-60 / R * (1 / kelvin - 1 / 310)) * a * b / volume
        return volume, rate, 80 * rate, 0.3 * volume * (kelvin - np.interp(time, [5, 25], [295, 320]))

    def change(time, state, middle):
        (volume, rate, given, taken), pace = flows(time, state), (middle < 20) / 20
        return [-rate, 1.2 * pace - rate, rate, ((given - taken) / 2 + 0.4 * pace * (280 - state[3])) / volume]

    states = radau(change, [1, 0, 0, 300], problem.times, [5, 20, 25])
    expected = [[*state[2:], *flows(time, state)[2:]] for time, state in zip(problem.times, states, strict=True)]
    np.testing.assert_allclose(problem.values(), expected, rtol=2e-6, atol=1e-9)
    problem.check_gradients()


NETWORK = [
    {"equation": "A + B <=> C", "k": "k1", "k_reverse": "k2", "activation_energy": 40, "enthalpy": "h1"},
    {"equation": "2 C -> D", "k": "k3", "activation_energy": 70, "enthalpy": "h2"},
    {"equation": "D + Q -> W", "instantaneous": True, "enthalpy": "h3"},
]
FEEDS = [
    {"amounts": {"B": 1.0}, "volume": 0.5, "start": 1, "duration": 4, "temperature": 280},
    {"amounts": {"Q": 0.1}, "volume": 0.25, "start": 3, "temperature": 330},
]


@pytest.mark.parametrize("kind", ["batch", "pfr", "cstr"])
def test_mass_and_energy_balance_whatever_the_constants(kind):
    """In the tanks, the jacket takes heat at a steady rate. The others are adiabatic."""
    is_fed, is_cooled = kind == "batch", kind == "cstr"
    reactor = {"kind": kind, "volume": 2, "temperature": 300, "reference_temperature": 300}
    reactor |= {"initial": {"A": 1.5} | ({} if is_fed else {"B": 1.0, "Q": 0.1})} | ({"tanks": 2} if is_cooled else {})
    problem = Problem(
        None,
        NETWORK,
        dict.fromkeys(["k1", "k2", "k3", "h1", "h2", "h3", "cp"], 1.0),
        [*"ABCDQW", KELVIN, ("given", "reactor.heat_flow"), ("taken", "reactor.heat_removal")],
        [2.0, 3.0, 9.0],
        units=UNITS,
        reactor=reactor,
        feeds=FEEDS * is_fed,
        heat={"capacity": "cp"} | ({"transfer": 2, "jacket": 290} if is_cooled else {}),
    )
    rng, times = np.random.default_rng(0), problem.times
    draws = np.hstack([10 ** rng.uniform(-2, 1, (100, 3)), rng.uniform(-60, 30, (100, 3)), rng.uniform(2, 4, (100, 1))])
    a, b, c, d, q, w, kelvin, given, taken = problem.simulator.values_for_draws(draws, problem.schedule).T
    h1, h2, h3, capacity = draws.T[3:]
    first, second = (np.clip((times - 1) / 4, 0, 1)[:, None], (times >= 3)[:, None]) if is_fed else (1.0, 1.0)
    for element, entered in [(a + c + 2 * (d + w), 1.5), (b + c + 2 * (d + w), first), (q + w, 0.1 * second)]:
        np.testing.assert_allclose(element - entered, 0, atol=1e-7)
    released = -h1 * (1.5 - a) - h2 * (d + w) - h3 * w
    volume, brought = 2 + is_fed * (0.5 * first + 0.25 * second), is_fed * (-10 * first + 7.5 * second)
    stored = capacity * (volume * (kelvin - 300) - brought)
    np.testing.assert_allclose(stored + taken * times[:, None], released, atol=1e-4)
    assert np.abs(released).max() > 20
    if is_cooled:
        np.testing.assert_allclose(given * times[:, None], released, atol=1e-4)


def test_isothermal_heat_flow_is_per_rate_time_and_follows_the_feed_of_an_instantaneous_step():
    problem = Problem(
        None,
        [
            {"equation": "A + B -> P", "instantaneous": True, "enthalpy": "dH"},
            {"equation": "C -> D", "k": 0.001, "enthalpy": -500},
        ],
        {"dH": -6000},
        [("watts", "reactor.heat_flow")],
        [2.0, 7.0],
        units={"time": "min", "rate_time": "s", "energy": "J/mol"},
        reactor={"initial": {"A": 1, "C": 1}},
        feeds=[{"amounts": {"B": 2}, "duration": 10}],
    )
    expected = 0.5 * np.exp(-0.06 * problem.times) + [6000 * 2 / 600, 0]
    np.testing.assert_allclose(problem.values()[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("explicit", [False, True])
def test_a_runaway_is_solved_or_fails_alone(explicit):
    problem = Problem(
        None,
        [{"equation": "A -> B", "k": 0.01, "activation_energy": "E", "enthalpy": "dH"}],
        {"E": 100, "dH": -300},
        [KELVIN],
        [500.0],
        units=UNITS,
        reactor={"initial": {"A": 1}, "temperature": 300, "reference_temperature": 300},
        heat={"capacity": 1},
    )
    simulator = Simulator(problem.study, explicit=explicit)
    draws = [[100, -300], [3000, -1e5], [0, 1000], [60, -50]]
    mild, violent, frozen, after = simulator.values_for_draws(draws, problem.schedule)[:, 0, 0]
    np.testing.assert_allclose([mild, after], [600, 350], rtol=1e-6)
    assert np.isnan([violent, frozen]).all()
    assert "runs away" in simulator.explain_failure(draws[1], problem.schedule)
    assert "absolute zero" in simulator.explain_failure(draws[2], problem.schedule)
