"""The greatest value so far of a response."""

import numpy as np
import pytest

from chemkin_pymc.kinetics import Simulator
from tests.kinetics.helpers import CHAIN, check_gradients, make_study

BOTH_METHODS = pytest.mark.parametrize("explicit", [False, True])


def simulator_of(reactions, parameters, peaks, explicit, **sections):
    """Each of the expressions `peaks` gives two responses: its peak, and itself."""
    pairs = [(f"{kind}{index}", text) for index, text in enumerate(peaks) for kind in ("top", "now")]
    study = make_study(reactions, parameters, pairs, peaks=[name for name, _ in pairs[::2]], **sections)
    return Simulator(study, explicit=explicit)


def at(simulator, times):
    return simulator.schedule(np.zeros((len(times), 0)), times)


@BOTH_METHODS
def test_an_intermediate_peaks_where_the_closed_form_says(explicit):
    simulator, (k1, k2) = simulator_of(CHAIN, ["k1", "k2"], ["B", "A"], explicit), (0.7, 0.2)
    times = np.array([0.0, 1.0, 2.4, 2.6, 50.0])
    until = np.minimum(times, np.log(k1 / k2) / (k1 - k2))
    values = simulator.values([k1, k2], at(simulator, times))
    np.testing.assert_allclose(values[:, 0], k1 / (k2 - k1) * (np.exp(-k1 * until) - np.exp(-k2 * until)), rtol=1e-6)
    np.testing.assert_array_equal(values[:, 2], 1.0)
    check_gradients(simulator, at(simulator, times), np.array([k1, k2]))


@BOTH_METHODS
def test_peaks_at_a_feeds_end_at_a_corner_and_after_a_cooling_failure(explicit):
    """The last is the temperature that the unreacted feed would give. They are held to a fine grid."""
    simulator = simulator_of(
        [{"equation": "A + B -> P", "k": "k", "activation_energy": 5e4, "enthalpy": -6e4}],
        ["k", "over", "UA"],
        ["B", "reactor.temperature", "reactor.temperature + 30 * min([A], [B])"],
        explicit,
        reactor={"initial": {"A": 1}, "temperature": 300, "reference_temperature": 300},
        feeds=[{"amounts": {"B": 1.5}, "volume": 0.3, "duration": "over"}],
        heat={"capacity": 2000, "transfer": "UA", "jacket": 300},
    )
    point, grid = np.array([0.05, 20.0, 150.0]), np.linspace(0, 60, 60001)
    fine = simulator.values(point, at(simulator, grid))
    coarse = simulator.values(point, at(simulator, [60.0]))[0]
    assert (fine[:, 1::2].argmax(axis=0) > 0).all() and (fine[-1, 1::2] < coarse[::2] - 0.1).all()
    np.testing.assert_allclose(coarse[::2], fine[:, 1::2].max(axis=0), rtol=3e-6)
    np.testing.assert_allclose(fine[:, ::2], np.maximum.accumulate(fine[:, 1::2]), rtol=3e-6, atol=1e-9)
    check_gradients(simulator, at(simulator, [7.0, 60.0]), point)


@BOTH_METHODS
def test_the_highest_of_many_peaks_is_found(explicit):
    simulator = simulator_of(CHAIN, ["k1", "k2"], ["B * sin(time)"], explicit)
    draws, grid = 10 ** np.random.default_rng(0).uniform(-1.5, 0, (40, 2)), np.linspace(0, 40, 8001)
    fine = simulator.values_for_draws(draws, at(simulator, grid))[..., 1].max(axis=1)
    np.testing.assert_allclose(simulator.values_for_draws(draws, at(simulator, [40.0]))[:, 0, 0], fine, rtol=1e-5)


def test_in_tanks_the_peak_is_that_of_the_fullest_tank():
    reactor = {"kind": "cstr", "tanks": 3, "initial": {"A": 1}}
    simulator = simulator_of(CHAIN, ["k1", "k2"], ["B"], False, reactor=reactor)
    a, b, levels = 1.0, 0.0, []
    for _ in range(3):
        a /= 1 + 0.7 * 2
        levels.append(b := (b + 0.7 * 2 * a) / (1 + 0.2 * 2))
    assert np.argmax(levels) == 1
    np.testing.assert_allclose(simulator.values([0.7, 0.2], at(simulator, [6.0])), [[max(levels), b]], rtol=1e-6)
