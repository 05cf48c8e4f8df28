"""The keys of flow, heat, transfer, peaks and the plant: what they give, and what is refused."""

import pickle
import re

import pandas as pd
import pytest

from chemkin_pymc import InputError, Study, simulate
from chemkin_pymc.study import describe
from chemkin_pymc.study.overrides import overridden

DATA = pd.DataFrame({"run": [1, 1, 2, 2], "T": [30.0, 30, 50, 50], "time": [1.0, 5, 1, 5], "A": [0.9, 0.6, 0.7, 0.2]})
STEP = {"equation": "A -> B", "k": "k", "activation_energy": 60}
KEYS = {
    "format": 2,
    "units": {"time": "min", "temperature": "C", "energy": "kJ/mol"},
    "reactor": {"initial": {"A": 1}, "temperature": "T", "reference_temperature": 40},
    "reactions": [STEP],
    "parameters": {"k": {"between": [0.01, 1]}},
    "responses": {"A": {}},
}
HEAT = {"heat": {"capacity": 2, "transfer": 1, "jacket": 20}, "reactions": [STEP | {"enthalpy": -50}]}
FEED = {"amounts": {"A": 1}, "volume": 1, "duration": 2}
PLANT = {
    "reactions": [STEP | {"enthalpy": -50}],
    "parameters": {"UA": {"between": [100, 200]}},
    "plant": {
        "reactor": {"volume": 500, "initial": {"A": 500}, "temperature": 25},
        "heat": {"capacity": 2, "transfer": "UA", "jacket": "coolant"},
    },
    "responses": {"A": {"expression": "[A]"}, "top": {"expression": "reactor.temperature", "peak": True}},
    "factors": {"coolant": [10, 30], "time": [0, 5]},
    "specification": {"A": {"max": 0.5}, "top": {"max": 45}},
}


def make(*changes, data=DATA):
    keys = KEYS
    for each in changes:
        keys = overridden(keys, each)
    return Study(data, **keys)


def reactor(**keys):
    return {"reactor": keys}


def reaction(**keys):
    return {"reactions": [keys]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([reactor(kind="tube")], "reactor.kind: expected 'batch', 'pfr' or 'cstr'"),
        ([reactor(kind="pfr", tanks=2)], "a pfr has no tanks"),
        ([reactor(kind="cstr", tanks=0)], "reactor.tanks: it is 0"),
        ([reactor(kind="cstr", tanks=21)], "Too many tanks"),
        ([reactor(kind="cstr"), {"feeds": [FEED]}], "a cstr is at steady state, so it cannot have [[feeds]]"),
        ([reactor(kind="pfr", delay=1)], "cannot have a delay"),
        ([reactor(kind="pfr", temperature=[[0, 20], [5, 30]])], "cannot have a temperature profile"),
        ([HEAT, reactor(kind="cstr"), {"heat": {"jacket": [[0, 20], [5, 30]]}}], "a profile of the jacket"),
        ([{"heat": {"jacket": 20, "transfer": 1}}], "heat: capacity is missing"),
        ([{"heat": {"capacity": 2, "jacket": 20}}], "a jacket needs transfer"),
        ([{"heat": {"capacity": 2, "transfer": 1}}], "transfer needs the jacket's temperature"),
        ([HEAT, reactor(temperature=[[0, 20], [5, 30]])], "reactor.temperature is only the start"),
        ([HEAT, {"heat": {"capacity": 0}}], "heat.capacity is 0"),
        ([HEAT, {"heat": {"transfer": -1}}], "heat.transfer is -1"),
        ([HEAT, {"heat": {"jacket": -300}}], "heat.jacket, in kelvin, is -26.85"),
        ([HEAT, {"heat": {"jacket": "reactor.heat_flow"}}], "Only responses may use it"),
        ([HEAT, {"feeds": [{"amounts": {"A": 1}, "temperature": 5}]}], "a feed brings its heat with its volume"),
        ([HEAT, reaction(equation="A -> B", k="reactor.heat_flow", enthalpy=1)], "cannot depend on a heat flow"),
        ([{"responses": {"A": {"expression": "reactor.heat_flow"}}}], "once a reaction has an enthalpy"),
        ([{"responses": {"A": {"expression": "reactor.heat_removal"}}}], "in a reactor with [heat]"),
        ([{"responses": {"A": {"peak": True}}}], "responses: none is measured"),
        ([{"responses": {"B": {"peak": True, "scale": "log"}}}], "responses.B: it is not measured, so it has no scale"),
        ([reaction(equation="-> A", kla="k")], "needs both kla and saturation"),
        ([reaction(equation="-> A", kla="k", saturation=1, k=1)], "the whole rate law. Remove k"),
        ([reaction(equation="B -> 2 A", kla="k", saturation=1)], "a transfer dissolves one species"),
        ([reaction(equation="-> A", kla="k", saturation=-1)], "saturation is -1"),
        ([{"plant": {}}], "plant: it changes nothing"),
        ([{"plant": reactor(reference_temperature=20)}], "belongs to the rate constants"),
        ([HEAT, {"feeds": [FEED], "plant": reactor(volume=9)}], "laboratory's reactor.initial, feeds, heat.transfer"),
        ([{"feeds": [FEED], "plant": reactor(kind="pfr")}], "plant: reactor.kind: a pfr is at steady state"),
        ([{"plant": reactor(initial={"a": 1})}], "plant: 'a' is not a species"),
        ([{"plant": reactor(temperature="hot")}], "plant: reactor.temperature: in \"hot\", 'hot' is not a parameter"),
        ([{"plant": reactor(volume=0, initial={"A": 1})}], "plant: reactor.volume is 0"),
    ],
)
def test_what_cannot_be_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make(*changes)


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ([HEAT], []),
        ([PLANT], []),
        ([HEAT, reaction(**STEP)], ["no-enthalpy"]),
        ([HEAT, {"heat": {"enabled": False}}], ["idle-key"]),
        ([{"feeds": [FEED | {"temperature": 5}]}], ["idle-key"]),
        ([HEAT, {"heat": {"capacity": 2000}}], ["heat-unit"]),
        ([HEAT, reaction(**STEP, enthalpy=-50000)], ["heat-unit"]),
        ([PLANT, {"responses": {"A": {"expression": "A"}}}], ["sized-response"]),
    ],
)
def test_what_is_probably_not_meant_gets_a_warning(changes, codes):
    assert [each.code for each in make(*changes).findings if each.severity == "warning"] == codes


def test_a_column_for_a_computed_response_is_not_ignored_in_silence():
    assert "set measured = true for top" in make(PLANT, data=DATA.assign(top=40.0)).warnings[0]


def test_the_description_gives_the_balances_and_their_units():
    constants = {name: {"between": [1, 2]} for name in ("cp", "UA", "dH", "kla", "most")}
    study = make(
        {"units": {"rate_time": "s"}, "parameters": constants, "feeds": [FEED | {"temperature": 5}]},
        {"heat": {"capacity": "cp", "transfer": "UA", "jacket": [[0, 20], [5, 30]]}},
        {"reactions": [STEP | {"enthalpy": "-dH"}, {"equation": "-> A", "kla": "kla", "saturation": "most"}]},
    )
    for line in [
        "r2 = kla*(-[A] + most)",
        "heat_flow = V * (dH * r1), in kJ/s",
        "heat_removal = UA * (T - T_jacket), in kJ/s",
        "cp * V * dT/dt = heat_flow - heat_removal + cp * (volume flow of feed 1) * (T_feed1 - T)",
        "T_jacket = 20 C at 0 min, 30 C at 5 min",
        "volume 1, at 5 C",
    ]:
        assert line in describe(study)
    units = {"k": "1/s", "cp": "kJ/(volume K)", "UA": "kJ/(s K)", "dH": "kJ/mol", "kla": "1/s", "most": "conc"}
    assert study.parameter_units == units
    tanks = describe(make({"plant": reactor(kind="cstr", tanks=3)}))
    assert "3 stirred tanks in series" in tanks
    assert "0 = (A entering - A) / (time / 3) - r1" in tanks and "d(A)/dt = -r1" in tanks


def test_a_measured_temperature_is_converted_to_the_studys_unit():
    data = DATA.assign(**{"inside (K)": 313.15})
    study = make(HEAT, {"responses": {"inside": {"expression": "reactor.temperature"}}}, data=data)
    assert study.observations.values[:, 1].tolist() == [40] * 4


def test_each_reactor_needs_only_its_own_settings():
    study = make(PLANT)
    assert (study.laboratory_settings, study.plant_settings) == (("T",), ("coolant",))
    assert [each.name for each in study.outcomes] == ["A", "top"] and list(study.scheme.responses) == ["A"]
    values = {"k": 0.1, "UA": 1e9}
    in_plant = simulate(study, values, at={"coolant": 40, "time": 3}, plant=True)
    pd.testing.assert_frame_equal(in_plant, simulate(study, values, at={"T": 40, "time": 3}), rtol=1e-5)
    with pytest.raises(InputError, match="no column 'coolant', which is a factor"):
        study.read_points({"T": 40, "time": 3})
    with pytest.raises(InputError, match="no column 'T', which differs"):
        study.read_points({"coolant": 40, "time": 3}, laboratory=True)
    assert study.read_batches(DATA.rename(columns={"T": "coolant"})).settings[:, 0].tolist() == DATA["T"].tolist()
    for copy in (Study.from_document(study.to_document()), pickle.loads(pickle.dumps(study))):
        assert (copy.plant, copy.outcomes) == (study.plant, study.outcomes)


def test_the_plant_may_have_its_own_definitions():
    study = make(
        reaction(equation="-> A", kla="kla", saturation=1),
        {"definitions": {"kla": "k"}, "plant": {"definitions": {"kla": "k / 10"}}, "reactor": {"initial": {"A": 0}}},
    )
    slow = simulate(study, {"k": 0.5}, at={"T": 30, "time": 20}, plant=True)
    pd.testing.assert_frame_equal(slow, simulate(study, {"k": 0.5}, at={"T": 30, "time": 2}))
