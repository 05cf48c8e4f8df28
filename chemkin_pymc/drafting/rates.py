"""The draft's reactions, with priors as broad as the sampling times could tell rates apart."""

import math
from typing import Any

import numpy as np

from chemkin_pymc.drafting import vocabulary
from chemkin_pymc.drafting.amounts import Amounts
from chemkin_pymc.drafting.columns import TEMPERATURE, VOLUME, unused_name
from chemkin_pymc.drafting.series import by_run
from chemkin_pymc.drafting.text import rounded
from chemkin_pymc.study.keys.wording import listed, toml

SLOWEST, FASTEST = 0.03, 3.0
"""A prior runs from this share of the change seen, by the last sample, to so many lifetimes by the first."""
ACTIVATION_ENERGY = [20, 200]
"""kJ/mol"""
EFFECT = 3.0
"""The prior s.d. of the change in the log rate over a setting's whole range."""


def write_reactions(amounts: Amounts) -> None:
    columns, text = amounts.columns, amounts.text
    taken = [*columns.species, *amounts.table.columns]
    is_heated = TEMPERATURE in columns.settings and np.ptp(by_run(amounts.table, TEMPERATURE)) > 0
    factor = _rate_factor(amounts, taken)
    per = f" and per {columns.time_unit}" if columns.time_unit else ""
    text.remark("parameters", f"Rate constants, in the data's units{per}. Their priors span what samples could show.")
    for index, (written, equation) in enumerate(zip(columns.equations, amounts.equations, strict=True), 1):
        keys: dict[str, Any] = {"equation": written}
        ways = [("", equation.reactants, equation.products), ("_reverse", equation.products, equation.reactants)]
        for suffix, used, made in ways[: 1 + equation.reversible]:
            name = unused_name(f"k{index}{suffix}", taken)
            keys[f"k{suffix}"] = f"{name} * {factor}" if factor else name
            text.set("parameters", name, {"between": _range_of_constant(amounts, used, made)})
            if orders := {species: 0 for species in used if species in amounts.in_excess}:
                keys[f"orders{suffix}"] = orders
            if is_heated:
                keys[f"activation_energy{suffix}"] = energy = unused_name(f"E{index}{suffix}", taken)
                text.set("parameters", energy, {"between": ACTIVATION_ENERGY})
        text.add_reaction(keys)


def _range_of_constant(amounts: Amounts, used: dict[str, float], made: dict[str, float]) -> list[float]:
    times, table = amounts.table.times(), amounts.table
    volume = float(np.median(by_run(table, VOLUME))) if VOLUME in amounts.columns.settings else 1.0
    main = amounts.typical[amounts.main] if amounts.main else max(amounts.changes.values())
    # What some step makes may reach the size of the main charge, wherever it starts.
    sizes = {name: amounts.typical[name] if name in amounts.charged else main for name in used}
    orders = {name: order for name, order in used.items() if name not in amounts.in_excess}
    limiting = min((sizes[name] for name in orders if made.get(name, 0) < used[name]), default=main)
    # The rate, as a share of the limiting reactant in unit time, if the constant were 1.
    unit_rate = math.prod((sizes[name] / volume) ** order for name, order in orders.items()) * volume / limiting
    changes = [amounts.changes[name] for name in (*used, *made) if name in amounts.changes]
    share = min(min(changes or amounts.changes.values()) / limiting, 1.0)
    low, high = SLOWEST * share / times.max(), FASTEST * max(share, 0.1) / times[times > 0].min()
    return [rounded(low / unit_rate, 1), rounded(high / unit_rate, 1)]


def _rate_factor(amounts: Amounts, taken: list[str]) -> str:
    """The name of an empirical factor for the settings that the scheme gives no part, if there are any."""
    columns, text = amounts.columns, amounts.text
    others = [name for name in columns.settings if name not in (TEMPERATURE, VOLUME, *columns.charges.values())]
    terms, others = [], [name for name in others if np.ptp(by_run(amounts.table, name))]
    for name in others:
        values = by_run(amounts.table, name)
        if values.min() > 0 and vocabulary.is_an_amount(columns.headers[name]):
            effect, middle = unused_name(f"{name}_order", taken), rounded(np.sqrt(values.min() * values.max()), 2)
            terms.append(f"({name} / {toml(middle)})^{effect}")
            prior = {"dist": "Normal", "mu": 0.5, "sigma": 1}
        else:
            effect, middle = unused_name(f"{name}_effect", taken), middle_of(values)
            terms.append(f"exp({effect} * ({name} {'-' if middle >= 0 else '+'} {toml(abs(middle))}))")
            prior = {"dist": "Normal", "mu": 0, "sigma": rounded(EFFECT / np.ptp(values), 1)}
        text.set("parameters", effect, prior)
    if not terms:
        return ""
    guess = (
        f"The reactions give no part to {listed(others)}, so every rate is scaled by this one empirical factor. "
        "If you know how a setting acts, as a charge, a feed or on one step alone, write that in its place."
    )
    text.set("definitions", name := unused_name("rate_factor", taken), " * ".join(terms), guess)
    return name


def middle_of(values: np.ndarray) -> float:
    """A round number near the middle of their range."""
    return round(float(values.min() + values.max()) / 2, 1 - math.floor(math.log10(np.ptp(values))))
