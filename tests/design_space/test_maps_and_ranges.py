import json

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from chemkin_pymc.design_space import Predictor, acceptable_ranges, optimize, predict, probability_map
from chemkin_pymc.design_space.maps import annotation, map_table
from chemkin_pymc.design_space.search.box import BoxSearch
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.errors import InputError
from tests.design_space.helpers import K1, RUNS, chain_study, chance_of_a, chance_of_both, hand_fit

pytestmark = pytest.mark.usefixtures("no_solve_is_cheap")
BAND = {"A": {"min": 0.2, "max": 0.6}}


@pytest.fixture(scope="module")
def predictor():
    return Predictor(hand_fit(chain_study(BAND, {"A0": [1, 3], "time": [0, 30]})))


@pytest.mark.parametrize("exact", [False, True])
def test_map_matches_quadrature(exact, tmp_path):
    fit = hand_fit(chain_study({"A": {"max": 0.4}, "B": {"min": 0.6}}, {"A0": [1, 2.4], "time": [0, 30]}), count=400)
    found = probability_map(fit, "time", "A0", resolution=8, predictor=Predictor(fit, exact=exact))
    assert found["probability"].dims == ("A0", "time")
    assert ("emulator was used" in found.attrs["notes"]) != exact
    table = map_table(found)
    assert len(table) == 64
    np.testing.assert_allclose(table["probability"], chance_of_both(table.A0, table.time, 0.4, 0.6), atol=2e-3)
    np.testing.assert_allclose(table["probability_A"], chance_of_a(table.A0, table.time, 0, 0.4), atol=2e-3)
    np.testing.assert_array_equal(table["extrapolation"], table.A0 > 2.001)
    found.to_netcdf(tmp_path / "map.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "map.nc"), found)


def test_map_averages_over_a_loose_factor():
    fit = hand_fit(chain_study(BAND, {"A0": [1, 2], "time": {"range": [0, 30], "sd": 2}}))
    table = map_table(probability_map(fit, "A0", "time", y_range=(10, 25), resolution=4))
    nodes, weights = np.polynomial.hermite_e.hermegauss(61)
    charges, times = table.A0.to_numpy()[:, None], table.time.to_numpy()[:, None] + 2 * nodes
    expected = chance_of_a(charges, times, 0.2, 0.6) @ weights / weights.sum()
    assert (abs(table["probability"] - expected) < 3 * table["probability_se"] + 1e-3).all()


def time_window(chance, target):
    return brentq(lambda t: chance(t) - target, 0, 12), brentq(lambda t: chance(t) - target, 12, 30)


def test_range_of_time_matches_the_closed_form(predictor):
    found = acceptable_ranges(predictor.fit, 0.9, pinned={"A0": 1.2}, predictor=predictor)
    assert found.ranges == {"time": pytest.approx(time_window(lambda t: chance_of_a(1.2, t, 0.2, 0.6), 0.9), abs=0.1)}
    assert found.held == {"A0": 1.2}
    assert 0.9 <= found.worst_probability < 0.91


def test_range_of_a_loose_factor_matches_quadrature():
    fit = hand_fit(chain_study(BAND, {"A0": [1, 2], "time": {"range": [0, 30], "sd": 1.5}}))
    nodes, weights = np.polynomial.hermite_e.hermegauss(61)
    expected = time_window(lambda t: chance_of_a(1.2, t + 1.5 * nodes, 0.2, 0.6) @ weights / weights.sum(), 0.9)
    assert acceptable_ranges(fit, 0.9, pinned={"A0": 1.2}).ranges["time"] == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("exact", [False, True])
def test_box_is_the_largest_and_holds_everywhere(predictor, exact):
    found = acceptable_ranges(
        predictor.fit, 0.9, predictor=Predictor(predictor.fit, exact=True) if exact else predictor
    )
    inner = np.meshgrid(*(np.linspace(*found.ranges[name], 30) for name in ("A0", "time")))
    assert chance_of_a(*inner, 0.2, 0.6).min() == pytest.approx(found.worst_probability, abs=0.01)
    assert found.worst_probability >= 0.9

    charges, times = np.linspace(1, 3, 201), np.linspace(0, 30, 1501)
    passes = chance_of_a(charges[:, None], times, 0.2, 0.6) >= 0.9
    areas = (passes.astype(float) @ passes.T) * 0.02 * np.subtract.outer(charges, charges)
    assert np.prod([high - low for low, high in found.ranges.values()]) == pytest.approx(areas.max(), rel=0.04)
    assert found.extrapolation == ("A0",)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["ranges"]["time"] == list(found.ranges["time"])
    assert "Worst point" in str(found)


def test_a_dip_between_good_corners_is_found_and_the_wider_side_chosen():
    """B rises through its limit and falls back, so both ends of the time range pass and its middle does not."""
    fit = hand_fit(chain_study({"B": {"max": 0.4}}, {"A0": [1, 2], "time": [0, 80]}), count=400)
    low, high = acceptable_ranges(fit, 0.9, pinned={"A0": 1}).ranges["time"]
    assert high == 80
    assert low == pytest.approx(brentq(lambda t: 0.1 - chance_of_both(1, t, 1e9, 0.4), 14, 80), abs=0.3)


def test_box_avoids_a_hole():
    def score(unit):
        return np.hypot(*(unit - [0.6, 0.5]).T) - 0.1

    space = Space(("x", "y", "time"), np.zeros(3), np.array([1.0, 1, 0]), 1.0)
    box = BoxSearch(score, space, 64, np.random.default_rng(1)).largest(np.array([0.1, 0.5]), 0.0)
    assert score(np.clip([[0.6, 0.5]], *box))[0] > -0.003
    assert np.prod(box[1] - box[0]) == pytest.approx(0.5, abs=0.03)


def test_ranges_where_nothing_is_uncertain():
    """The probability is 1 where 0.2 <= A0 exp(-K1 t) <= 0.6, and 0 elsewhere."""
    fit = hand_fit(chain_study(BAND, parameters={"k1": K1}), np.empty((100, 0)))
    found = acceptable_ranges(fit, 0.9, noise=False)
    charges = np.linspace(1, 2, 1000)
    largest = ((2 - charges) * np.log(3 * charges / 2) / K1).max()
    assert found.worst_probability == 1
    assert np.prod([high - low for low, high in found.ranges.values()]) == pytest.approx(largest, rel=0.03)


def test_says_so_when_no_point_reaches_the_probability():
    found = acceptable_ranges(hand_fit(chain_study({"A": {"min": 0.3, "max": 0.33}}), count=400), 0.9, pinned={"A0": 1})
    assert not found.found
    assert found.to_dict()["ranges"] == {}
    assert found.to_dict()["worst_probability"] is None
    assert "No settings reach a probability of 0.9" in str(found)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (acceptable_ranges, {"probability": 1}, "between 0 and 1"),
        (acceptable_ranges, {"probability": float("nan")}, "between 0 and 1"),
        (acceptable_ranges, {"probability": 0.9, "pinned": {"A0": 1, "time": 1}}, "No factor is free"),
        (probability_map, {"x": "time", "y": "pressure"}, "'pressure' is not a factor"),
        (probability_map, {"x": "time", "y": "time"}, "two different factors"),
        (probability_map, {"x": "time", "y": "A0", "y_range": (2, 2)}, "range of A0, 2 to 2, is empty"),
        (probability_map, {"x": "time", "y": "A0", "pinned": {"A0": 1}}, "cannot be pinned"),
        (probability_map, {"x": "time", "y": "A0", "resolution": 1}, "resolution"),
    ],
)
def test_bad_input_is_named(predictor, function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(predictor.fit, **arguments)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [(predict, [{"time": 1}]), (optimize, []), (acceptable_ranges, [0.9]), (probability_map, ["time", "A0"])],
)
def test_a_study_in_place_of_a_fit_is_named(function, arguments):
    with pytest.raises(InputError, match="need a Fit, not a Study"):
        function(chain_study(BAND), *arguments)


@pytest.mark.parametrize("name", ["sample", "limit", "axis", "response"])
def test_a_factor_may_have_the_name_of_a_part_of_the_map(name):
    data = RUNS.assign(A=0.5, B=0.5).rename(columns={"A0": name})
    study = chain_study(BAND, {name: [1, 2], "time": [0, 30]}, data=data, reactor={"initial": {"A": name}})
    found = probability_map(hand_fit(study, count=400), "time", name, resolution=3)
    table = map_table(found)
    np.testing.assert_allclose(table["probability_A"], chance_of_a(table[name], table.time, 0.2, 0.6), atol=2e-3)
    assert annotation(found, "runs").shape == (9, 2) and annotation(found, "limit").size == 1


def test_a_text_setting_is_pinned_by_its_value():
    data = RUNS.assign(A=0.5, B=0.5, vessel=np.repeat(["small", "large", "large"], 3)).drop(columns="A0")
    definitions = {"A0": {"by": "vessel", "small": 1, "large": 2}}
    study = chain_study(BAND, {"time": [0, 30]}, data=data, definitions=definitions)
    for pinned in ({"vessel": "large"}, {"vessel=large": 1}):
        assert Space.pinning(study, pinned).low.tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="--pin vessel=small"):
        Space.pinning(study, {})
