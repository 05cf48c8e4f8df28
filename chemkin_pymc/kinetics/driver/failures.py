"""Puts a failed solve into words, from the workspace that it left behind."""

import ctypes

import numpy as np

from chemkin_pymc.kinetics.codegen.module import Manifest
from chemkin_pymc.kinetics.driver.workspace import HEALTH_WORDS, HEAT_CONTENT, LEAST_KELVIN, VOLUME, Status, read
from chemkin_pymc.study.chemistry.scheme import Scheme

_TOO_MUCH_WORK, _MEMORY_FAILURE = -1, -20
_RUNAWAY_KELVIN = 700
_NOT_STEADY = (
    "the tanks do not settle to a steady state: they oscillate, or are on the edge of ignition. Change the residence "
    "time or the cooling, or narrow the priors."
)
_MAP = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, *[ctypes.c_void_p] * 4)


def explain(work: np.ndarray, scheme: Scheme, manifest: Manifest, parameters: np.ndarray, run: str) -> str:
    status, time = Status(read(work, "status")[0]), read(work, "failed_at")[0]
    if status == Status.BAD_PARAMETER:
        index = np.flatnonzero(~np.isfinite(parameters))[0]
        return f"The parameter {scheme.parameters[index]} is {parameters[index]}. Give it a finite value."
    if status == Status.BAD_REQUIREMENT:
        problem = manifest.requirements[read(work, "failed_requirement")[0]]
        return f"In {run}, {problem}. Check its formula, the run's settings and the priors of the parameters in it."

    where, count = f"In {run}," if scheme.tanks else f"In {run}, at time {time:.6g},", len(scheme.responses)
    is_heat = np.equal(manifest.species_kinds, HEAT_CONTENT)
    amounts = np.where(is_heat, read(work, "scale")[0], read(work, "amounts")[: len(manifest.species)])
    responses, health = np.split(_evaluate(work, "observe", time, count + HEALTH_WORDS), [count])
    first_volume = _evaluate(work, "observe", 0.0, count + HEALTH_WORDS)[count + VOLUME]
    if status == Status.BAD_VOLUME or health[VOLUME] <= 1e-9 * first_volume:
        return f"{where} the volume has fallen to 0 or below. Check the feeds' volumes."
    if scheme.heat and health[LEAST_KELVIN] < 1:
        return f"{where} the temperature has fallen to absolute zero. Check the units of the enthalpies and capacity."
    if scheme.heat and status == Status.INTEGRATOR and health[LEAST_KELVIN] > _RUNAWAY_KELVIN:
        return (
            f"{where} the reaction runs away, past {health[LEAST_KELVIN]:.0f} K. Check the units of the enthalpies, "
            "capacity and cooling, or narrow their priors."
        )
    if status == Status.NOT_STEADY or (scheme.tanks and read(work, "flag")[0] == _TOO_MUCH_WORK):
        return f"{where} {_NOT_STEADY}"
    if status == Status.NEGATIVE_AMOUNT:
        return (
            f"{where} the amount of {manifest.species[amounts.argmin()]} is negative. Keep rate constants positive "
            "(`lower = 0` in a prior), and make each rate law stop when what it uses runs out."
        )
    if status == Status.BAD_RESPONSE:
        name = next(name for name, value in zip(scheme.responses, responses, strict=True) if not np.isfinite(value))
        return f"{where} the response {name} is not a finite number. Does its formula divide by 0 or take the log of 0?"
    if status == Status.BAD_DERIVATIVE:
        return f"{where} a response has no finite derivative. Check its formula for a division by 0."
    return f"{where} {_explain_integrator(work, manifest, time, amounts)}"


def _explain_integrator(work: np.ndarray, manifest: Manifest, time: float, amounts: np.ndarray) -> str:
    flag = read(work, "flag")[0]
    if flag == _MEMORY_FAILURE or not manifest.steps:
        return f"CVODES could not be set up (flag {flag}). Check that there is free memory, or try the other engine."
    rates = _evaluate(work, "rates", time, len(manifest.steps))
    for index in np.flatnonzero(~np.isfinite(rates))[:1]:
        absent = ", ".join(name for name, amount in zip(manifest.species, amounts, strict=True) if amount <= 0)
        context = f", with no {absent} present" if absent else ""
        return (
            f"the rate of '{manifest.steps[index]}' is {rates[index]}{context}. "
            "If its rate law divides by a species or takes its log, add a small constant to that species or charge "
            "some of it; if its rate constant overflows, narrow the priors."
        )
    fastest = manifest.steps[np.abs(rates).argmax()]
    if amounts.max() > 1e6 * read(work, "scale")[0]:
        return (
            f"{manifest.species[amounts.argmax()]} is growing without bound, driven by '{fastest}'. Narrow the prior "
            "of that rate constant, or add the step that limits the growth."
        )
    how = "used up its steps" if flag == _TOO_MUCH_WORK else f"could not go on (CVODES flag {flag})"
    return (
        f"the solver {how}; the fastest reaction there is '{fastest}'. Look for a rate law that becomes infinite or "
        "undefined there, or narrow the priors of the rate constants."
    )


def _evaluate(work: np.ndarray, function: str, time: float, count: int) -> np.ndarray:
    out = np.empty(count)
    arrays = [read(work, "amounts"), read(work, "constants"), read(work, "phase"), out]
    _MAP(int(read(work, function)[0]))(time, *(array.ctypes.data for array in arrays))
    return out
