"""Closed batches: values against closed forms and Radau, gradients against finite differences."""

import numpy as np
import pytest

from chemkin_pymc.kinetics import Simulator
from tests.kinetics.helpers import CHAIN, Problem, make_study, radau

BASE = {"k1": 0.1, "k2": 0.05}


def chain(times, k1=0.1, k2=0.05):
    first = np.exp(-k1 * np.asarray(times))
    second = k1 / (k2 - k1) * (first - np.exp(-k2 * np.asarray(times)))
    return np.stack([first, second, 1 - first - second], axis=-1)


@pytest.mark.parametrize("times", [[0, 5, 10], [10, 20], [20, 0, 5, 20, 5, 1e-3], [5, np.nextafter(5, 6), 9]])
def test_the_clock_starts_at_the_charge_and_rows_keep_their_order(engine, times):
    problem = Problem(engine, CHAIN, BASE, "ABC", times)
    np.testing.assert_allclose(problem.values(), chain(times), rtol=1e-5)
    problem.check_gradients()


def test_time_zero_alone_gives_the_charge_and_its_gradient(engine):
    problem = Problem(engine, CHAIN, BASE | {"A0": 2.0}, "AB", [0], reactor={"initial": {"A": "A0"}})
    values, jacobian = problem.simulator.sensitivities(problem.point, problem.schedule)
    assert values.tolist() == [[2, 0]]
    assert jacobian.tolist() == [[[0, 0, 1], [0, 0, 0]]]
    assert problem.simulator.adjoint(problem.point, problem.schedule, [[3, 5]]).tolist() == [0, 0, 3]


def test_names_do_not_change_a_single_bit(engine):
    def solve(enzyme, substrate, bound, product, on, off):
        reactions = [
            {"equation": f"{enzyme} + {substrate} <=> {bound}", "k": on, "k_reverse": off},
            {"equation": f"{bound} -> {enzyme} + {product}", "k": 0.3},
        ]
        reactor = {"initial": {enzyme: 0.1, substrate: 1}}
        return Problem(engine, reactions, {on: 2.0, off: 0.5}, [substrate, product], [1, 30], reactor=reactor).values()

    neutral = solve("A", "B", "C", "D", "p", "q")
    np.testing.assert_array_equal(solve("E", "S", "ES", "I", "lambda", "beta"), neutral)
    np.testing.assert_array_equal(solve("H+", "2-MeTHF", "O", "N", "E", "pi_"), neutral)


def test_an_equilibrium_constant_or_a_net_rate_law_is_the_same_as_two_rates(engine):
    reactor, times = {"initial": {"A": 1, "B": 2}, "volume": 2}, [0.5, 3, 400]
    expected = radau(lambda t, y, _: np.array([-1, -1, 1]) * (0.8 * y[0] * y[1] / 2 - 0.2 * y[2]), [1, 2, 0], times)
    for keys, second in [
        ({"k": "k", "k_reverse": "q"}, 0.2),
        ({"k": "k", "equilibrium_constant": "q"}, 4.0),
        ({"rate": "k * ([A] * [B] - [C] / q)"}, 4.0),
    ]:
        problem = Problem(
            engine, [{"equation": "A + B <=> C", **keys}], {"k": 0.8, "q": second}, "ABC", times, reactor=reactor
        )
        np.testing.assert_allclose(problem.values(), expected, rtol=1e-5)
        problem.check_gradients()


def test_a_net_rate_law_runs_backwards_from_pure_product(engine):
    reactions = [{"equation": "A <=> B", "rate": "k * ([A] - [B])"}]
    problem = Problem(engine, reactions, {"k": 0.5}, "A", [1, 2], reactor={"initial": {"B": 1}})
    np.testing.assert_allclose(problem.values()[:, 0], (1 - np.exp(-problem.times)) / 2, rtol=1e-5)


def test_very_fast_dimerisation(engine):
    problem = Problem(engine, [{"equation": "2 A -> B", "k": "k"}], {"k": 1e6}, "AB", [1e-6, 1, 50, 1e9])
    values = problem.values()
    np.testing.assert_allclose(values[:3, 0], 1 / (1 + 2e6 * problem.times[:3]), rtol=1e-5)
    np.testing.assert_allclose(values @ [1, 2], 1, rtol=1e-9)
    assert values.min() >= 0
    problem.check_gradients()


@pytest.mark.parametrize("rtol", [1e-8, 1e-6])
@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ({"k": "k", "orders": {"A": 0}}, 0),
        ({"k": "k", "orders": {"A": 0.5}}, 0.5),
        ({"rate": "k"}, 0),
        ({"rate": "k * sqrt([A])"}, 0.5),
    ],
)
def test_low_orders_stop_at_exhaustion(engine, keys, order, rtol):
    reactions, times = [{"equation": "A -> B", **keys}], [1, 6, 15, 30, 1e4]
    problem = Problem(engine, reactions, {"k": 0.1, "A0": 1.1}, "AB", times, rtol, reactor={"initial": {"A": "A0"}})
    left = np.maximum(1.1 ** (1 - order) - (1 - order) * 0.1 * problem.times, 0) ** (1 / (1 - order))
    values = problem.values()
    np.testing.assert_allclose(values, np.stack([left, 1.1 - left], axis=-1), rtol=100 * rtol, atol=1e-12)
    assert values.min() >= 0
    jacobian = problem.check_gradients(tolerance=max(2e-5, 100 * rtol))
    rough = problem.simulator.sensitivities(problem.point, problem.schedule, rough=True)[1]
    np.testing.assert_allclose(rough, jacobian, atol=1e-2)


def test_a_zero_order_step_takes_only_what_is_supplied(engine):
    reactions = [{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2", "orders": {"B": 0}}]
    problem = Problem(engine, reactions, BASE, "BC", [2, 10, 20, 60])
    made = 1 - np.exp(-0.1 * problem.times)
    taken = np.minimum(0.05 * problem.times, made)
    np.testing.assert_allclose(problem.values(), np.stack([made - taken, taken], axis=-1), rtol=1e-5, atol=1e-9)
    problem.check_gradients()


@pytest.mark.parametrize("order", [0.3, 1.0, 1.7])
@pytest.mark.parametrize("keys", [{"k": "k2", "orders": {"B": "n"}}, {"rate": "k2 * [B] ** n"}])
def test_an_estimated_order_in_a_species_that_starts_at_zero(engine, keys, order):
    reactions = [CHAIN[0], {"equation": "B -> C", **keys}]
    problem = Problem(
        engine, reactions, BASE | {"n": order}, "BC", [0, 2, 10], reactor={"initial": {"A": 1}, "volume": 2}
    )

    def change(t, y, _):
        rate = 2 * 0.05 * (max(y[0], 0) / 2) ** order
        return [0.1 * np.exp(-0.1 * t) - rate, rate]

    np.testing.assert_allclose(problem.values(), radau(change, [0, 0], [0, 2, 10]), rtol=1e-5)
    problem.check_gradients()


def test_unknown_charge_catalyst_volume_and_response_factor(engine):
    reactions = [{"equation": "A + Cat -> B + Cat", "k": "k", "orders": {"Cat": 0.5}}]
    parameters = {"k": 50.0, "A0": 2.0, "load": 3e-6, "V": 1.5, "factor": 7.0}
    reactor = {"initial": {"A": "A0", "Cat": "load"}, "volume": "V"}
    problem = Problem(engine, reactions, parameters, [("area", "factor * [B]")], [0, 4, 20], reactor=reactor)
    expected = 7 * 2 / 1.5 * (1 - np.exp(-50 * np.sqrt(2e-6) * problem.times))
    np.testing.assert_allclose(problem.values()[:, 0], expected, rtol=1e-5)
    problem.check_gradients()


def test_an_initial_amount_or_rate_constant_of_zero_still_has_its_gradient(engine):
    problem = Problem(
        engine, CHAIN, {"k1": 0.0, "k2": 0.05, "B0": 0.0}, "B", [0, 10], reactor={"initial": {"A": 1, "B": "B0"}}
    )
    expected = [[0, 0, 1], [(1 - np.exp(-0.5)) / 0.05, 0, np.exp(-0.5)]]
    np.testing.assert_allclose(
        problem.simulator.sensitivities(problem.point, problem.schedule)[1][:, 0], expected, rtol=1e-5
    )
    np.testing.assert_allclose(
        problem.simulator.adjoint(problem.point, problem.schedule, [[0], [1]]), expected[1], rtol=1e-5
    )


def test_rate_laws_in_time_and_other_functions(engine):
    law = "k * time ** n * [A] * tanh(1 + [B]) / (q + abs([A] - 0.5)) * max(min([A], 0.9), 0.2) * log(2 + cos(time))"
    problem = Problem(engine, [{"equation": "A -> B", "rate": law}], {"k": 0.2, "n": 0.7, "q": 0.4}, "A", [1, 4, 9])

    def change(t, y, _):
        return -0.2 * t**0.7 * y * np.tanh(2 - y) / (0.4 + abs(y - 0.5)) * y.clip(0.2, 0.9) * np.log(2 + np.cos(t))

    np.testing.assert_allclose(problem.values(), radau(change, [1], [1, 4, 9]), rtol=1e-5)
    problem.check_gradients()


def test_logs_stay_accurate_far_below_the_charge(engine):
    times = np.array([6.4e-3, 10, 184.3])
    problem = Problem(engine, CHAIN, BASE, "ABC", times)
    expected = chain(times.astype(np.longdouble), np.longdouble(0.1), np.longdouble(0.05)).astype(float)
    assert expected[0, 2] < 1.1e-7 and expected[2, 0] < 1e-8
    values, jacobian = problem.simulator.sensitivities(problem.point, problem.schedule)
    np.testing.assert_allclose([problem.values(), values], [expected, expected], rtol=1e-5)
    np.testing.assert_allclose(jacobian[:, 0, 0] / values[:, 0], -times, rtol=1e-5)
    gradient = problem.simulator.adjoint(problem.point, problem.schedule, [1, 0, 0] / values)
    np.testing.assert_allclose(gradient, [-times.sum(), 0], rtol=1e-5)


@pytest.mark.parametrize(("mole", "minute"), [(2.0**-40, 2.0**10), (2.0**30, 2.0**-20), (1e3, 1 / 60)])
@pytest.mark.parametrize("charge", [0, 1])
def test_units_change_nothing(engine, mole, minute, charge):
    reactions = [{"equation": "-> A", "k": "source"}, {"equation": "2 A -> B", "k": "k"}]

    def solve(mole, minute):
        parameters = {"source": 0.01 * mole / minute, "k": 3 / mole / minute, "A0": charge * mole}
        times = np.array([0.1, 1, 100]) * minute
        problem = Problem(engine, reactions, parameters, "AB", times, reactor={"initial": {"A": "A0"}})
        values, jacobian = problem.simulator.sensitivities(problem.point, problem.schedule)
        gradient = problem.simulator.adjoint(problem.point, problem.schedule, 1 / values)
        return np.concatenate([values / mole, jacobian * problem.point / mole, gradient * problem.point], axis=None)

    np.testing.assert_allclose(solve(mole, minute), solve(1, 1), rtol=1e-5, atol=1e-12)


def test_robertsons_stiff_problem(engine):
    reactions = [
        {"equation": "A -> B", "k": "k1"},
        {"equation": "2 B -> B + C", "k": "k2"},
        {"equation": "B + C -> A + C", "k": "k3"},
    ]
    times = [0.4, 40, 4e4]
    problem = Problem(engine, reactions, {"k1": 0.04, "k2": 3e7, "k3": 1e4}, "ABC", times)

    def change(t, y, _):
        return np.array([[-1, 0, 1], [1, -1, -1], [0, 1, 0]]) @ [0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]]

    np.testing.assert_allclose(problem.values(), radau(change, [1, 0, 0], times), rtol=1e-5)
    problem.check_gradients()


@pytest.mark.parametrize("speed", [1e3, 1e7])
def test_gradients_through_a_fast_equilibrium(engine, speed):
    reactions = [{"equation": "A <=> B", "k": "k1", "k_reverse": "q"}, CHAIN[1]]
    problem = Problem(engine, reactions, {"k1": speed, "q": 2 * speed, "k2": 0.05}, "AC", [1, 30, 100])
    problem.check_gradients()


def test_each_distinct_row_of_settings_is_its_own_run(engine):
    reactions = [{"equation": "A -> B", "k": "k", "activation_energy": "E"}]
    reactor = {"initial": {"A": "A0"}, "temperature": "T", "reference_temperature": 300}
    simulator = Simulator(make_study(reactions, ["k", "E"], "A", {"A0": 1.0, "T": 300.0}, reactor=reactor), engine)
    columns = {"A0": np.array([1, 2, 1, 2, 1.0]), "T": np.array([300, 320, 320, 320, 300.0])}
    times = np.array([9, 3, 3, 0, 2.0])
    schedule = simulator.schedule(np.column_stack([columns[name] for name in simulator.scheme.settings]), times)
    constant = 0.1 * np.exp(-5e4 / 8.314462618 * (1 / columns["T"] - 1 / 300))
    np.testing.assert_allclose(
        simulator.values([0.1, 5e4], schedule)[:, 0], columns["A0"] * np.exp(-constant * times), rtol=1e-6
    )
    assert len(set(schedule.run_of_row)) == 3


@pytest.mark.parametrize("order", [0.15, 0.5])
@pytest.mark.parametrize(
    ("law", "floor"), [("k * (1 - [B]) ** n", 0), ("k * ([A] - 0.3) ** n", 0.3), ("k * max([A] - 0.3, 0) ** n", 0.3)]
)
def test_a_fractional_power_of_a_difference_comes_to_rest(engine, law, floor, order):
    problem = Problem(engine, [{"equation": "A -> B", "rate": law}], {"k": 0.1, "n": order}, "AB", [1, 6, 30, 300])
    excess = np.maximum((1 - floor) ** (1 - order) - (1 - order) * 0.1 * problem.times, 0) ** (1 / (1 - order))
    np.testing.assert_allclose(problem.values()[:, 0], floor + excess, rtol=1e-5, atol=1e-9)
    problem.check_gradients()


def test_a_saturated_enzyme_stops_at_exhaustion_instead_of_crossing_its_pole(engine):
    reactions = [{"equation": "A -> B", "rate": "k * [A] / (q + [A])"}]
    problem = Problem(engine, reactions, {"k": 0.1, "q": 1e-9}, "AB", [4, 30], rtol=1e-6)
    np.testing.assert_allclose(problem.values(), [[0.6, 0.4], [0, 1]], atol=1e-6)
