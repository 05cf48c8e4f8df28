"""What a log, a heat balance, a peak and stirred tanks cost a solve. Run as `python benchmarks/reactors.py`."""

import time
import timeit
from dataclasses import replace

import numpy as np
import pandas as pd

import chemkin_pymc as ck
from chemkin_pymc.study import Scheme
from chemkin_pymc.study.chemistry.scheme import Log

POINT, TIMES, READINGS, NOISE = np.array([0.05, 0.005, 60.0]), np.linspace(10, 120, 8), 600, 0.2
REACTOR = {"initial": {"A": 1, "B": 1.3}, "temperature": "T", "reference_temperature": 50}


def study(data: dict | None = None, **sections: object) -> ck.Study:
    keys = {
        "units": {"time": "min", "temperature": "C", "energy": "kJ/mol"},
        "reactor": REACTOR,
        "reactions": [
            {"equation": "A + B -> P", "k": "k1", "activation_energy": "E", "enthalpy": -80},
            {"equation": "P + B -> X", "k": "k2", "activation_energy": 80, "enthalpy": -40},
        ],
        "parameters": {name: {"between": [1e-3, 100]} for name in ("k1", "k2", "E")},
        "responses": {"P": {}},
    }
    return ck.Study({"file": pd.DataFrame({"time": TIMES, "T": 50.0, "P": 0.5}), **(data or {})}, **keys | sections)


def microseconds(of: ck.Study, scheme: Scheme | None = None) -> list[float]:
    """For the values, and with rough sensitivities, as a fit solves."""
    simulator = ck.Simulator(scheme or of.laboratory, rtol=1e-6, explicit=True)
    schedule = simulator.schedule(of.observations.settings, of.observations.time)
    calls = lambda: simulator.values(POINT, schedule), lambda: simulator.sensitivities(POINT, schedule, rough=True)
    assert all(call() is not None for call in calls)
    return [min(timeit.repeat(call, timer=time.process_time, number=50, repeat=5)) / 50 * 1e6 for call in calls]


def main() -> None:
    times = np.linspace(0, 120, READINGS)
    true = 50 - 25 * np.exp(-times / 8) + 4 * np.exp(-(((times - 30) / 5) ** 2))
    log = pd.DataFrame({"time": times, "T": np.random.default_rng(0).normal(true, NOISE).round(1)})
    logged = study({"logged": "T", "log_file": log})
    whole = replace(logged.scheme, logs=(Log("T", (tuple(log.itertuples(index=False, name=None)),)),))
    heat, peak = {"capacity": 2, "transfer": 0.5, "jacket": 50}, {"expression": "reactor.temperature", "peak": True}
    tanks = REACTOR | {"kind": "cstr", "tanks": 3}
    rows = {
        "one temperature": microseconds(study()),
        "a ramp": microseconds(study(reactor=REACTOR | {"temperature": [[0, 25], [15, "T"]]})),
        f"{READINGS} readings as {len(logged.scheme.logs[0].runs[0]) - 1} pieces": microseconds(logged),
        "the same, not thinned": microseconds(logged, whole),
        "a heat balance": microseconds(study(heat=heat)),
        "the same, with its peak": microseconds(study(heat=heat, responses={"P": {}, "top": peak})),
        "three tanks": microseconds(study(reactor=tanks)),
        "the same, with a heat balance": microseconds(study(reactor=tanks, heat=heat)),
    }
    print(pd.DataFrame(rows, index=["values, us", "sensitivities, us"]).T.round().to_string())


if __name__ == "__main__":
    main()
