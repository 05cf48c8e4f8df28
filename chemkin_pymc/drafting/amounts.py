"""The draft's charges, and its responses in terms of the species."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.drafting import vocabulary
from chemkin_pymc.drafting.columns import Columns, unused_name
from chemkin_pymc.drafting.series import by_run, is_worked_out_from, numbers, starting_values, usual_greatest
from chemkin_pymc.drafting.text import StudyText, in_expression, rounded
from chemkin_pymc.study.chemistry.equations import Equation
from chemkin_pymc.study.keys.wording import toml
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import censoring
from chemkin_pymc.study.tables.values.quantities import is_percent

CHARGES_DIFFER = 1.3
"""Values at time 0 that differ by this factor between runs were meant to."""
STARTING_LEVEL = 0.03
"""A product starts above 0 if it has this share of its median value at time 0."""
LARGEST_FRACTION = 1.5
EXCESS = 1000.0


@dataclass
class Amounts:
    """Works out the charges, and keeps what the rates' priors need of them."""

    columns: Columns
    table: Table
    equations: Sequence[Equation]
    text: StudyText
    typical: dict[str, float] = field(default_factory=dict)
    """Each charge, in a typical run."""
    changes: dict[str, float] = field(default_factory=dict)
    """How far each measured species was seen to change, in the scheme's unit."""
    in_excess: list[str] = field(default_factory=list)
    from_time_zero: dict[str, Floats] = field(default_factory=dict)
    """Settings that are a response's value at time 0, with their values."""

    def __post_init__(self) -> None:
        self._measured = {each.species: name for name, each in self.columns.responses.items()}
        self._at_time_zero: dict[str, str] = {}
        self._formulas: dict[str, str] = {}
        made: set[str] = set()
        self.charged: list[str] = []
        """The species that some step needs before any step has made them."""
        for each in self.equations:
            self.charged += [name for name in each.reactants if name not in made and name not in self.charged]
            made |= each.products.keys() - each.reactants.keys()
        consumed = [name for name in self.charged if not self._is_catalyst(name) and not vocabulary.is_in_excess(name)]
        self.main = next(iter([name for name in consumed if name in self._measured] or consumed or self.charged), None)
        """The reactant that yields, equivalents and percentages refer to."""

    def write(self) -> None:
        for species in sorted(self.columns.species, key=lambda name: name != self.main):
            if species in self.columns.charges:
                self._charge_from_column(species)
            elif species in self.charged:
                self._guess_charge(species)
            elif species in self._measured:
                self._guess_starting_level(species)
        if self._at_time_zero:
            guess = "These differ widely between runs at time 0, so those values are taken as the charges."
            self.text.set("data", "at_time_zero", self._at_time_zero, guess)
        self._leave_out_copies()
        for name in self.columns.responses:
            self._write_response(name)

    def _leave_out_copies(self) -> None:
        """A column that was worked out from another would count its noise twice. A product's is kept first."""
        responses, kept = self.columns.responses, list[str]()
        for name in sorted(responses, key=lambda name: responses[name].species in self.charged):
            if source := next((other for other in kept if is_worked_out_from(self.table, name, other)), None):
                guess = (
                    f"{name} changes exactly as {source} does, so one was worked out from the other. It is not fitted."
                )
                self.text.guess("responses", name, guess)
                del responses[name]
            else:
                kept.append(name)

    def _is_catalyst(self, species: str) -> bool:
        return all(each.reactants.get(species) == each.products.get(species) for each in self.equations)

    def _top(self, response: str) -> float:
        cells = self.table.columns[response]
        limits = [bound[1] for cell in cells if (bound := censoring(cell)) and bound[1]]
        return float(np.nanmax(np.abs([*numbers(self.table, response), *limits, 0.0]))) or 1.0

    def _whole(self, response: str) -> float | None:
        """100 or 1 if the response is a share of the main charge, and None if it is in the scheme's own unit."""
        header, top = self.columns.headers.get(response, ""), self._top(response)
        unit = self.table.units.get(response, "")
        says_percent = is_percent(unit) or bool({"pct", "percent"} & set(vocabulary.words(header.casefold())))
        if self.columns.responses[response].kind != "amount":
            return 100.0 if says_percent or top > LARGEST_FRACTION else 1.0
        if self.main not in self.columns.charges:
            return None
        charge = self.columns.charges[self.main]
        if is_percent(self.table.units.get(charge, "")) or self.typical[self.main] == 100:
            return None
        return 100.0 if says_percent or 5 * by_run(self.table, charge).max() < top < 120 else None

    def _set(self, species: str, value: float | str, typical: float, guess: str = "") -> None:
        self.text.set("reactor", ("initial", species), value, guess)
        self.typical[species], self._formulas[species] = typical, value if isinstance(value, str) else toml(value)

    def _new_name(self, species: str) -> str:
        taken = [*self.columns.species, *self.table.columns, *self._formulas.values()]
        return unused_name(f"{vocabulary.as_name(species)}0", taken)

    def _estimate(self, species: str, low: float, high: float, guess: str) -> None:
        name = self._new_name(species)
        self.text.set("parameters", name, {"between": [rounded(low, 2), rounded(high, 2)]})
        self._set(species, name, float(np.sqrt(low * high)), f"{guess} If you know it, put the number here.")

    def _charge_from_column(self, species: str) -> None:
        name = self.columns.charges[species]
        values, header = by_run(self.table, name), f"{self.columns.headers[name]} {self.table.units.get(name, '')}"
        typical = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
        divisor = 100 if vocabulary.is_in_mole_percent(header) else 1 if vocabulary.is_in_equivalents(header) else 0
        if divisor and self.main is not None and species != self.main:
            formula = f"{name} * {self._formulas[self.main]}{' / 100' * (divisor > 1)}"
            guess = f"{name} is taken to be relative to the charge of {self.main}."
            self._set(species, formula, typical * self.typical[self.main] / divisor, guess)
        elif species == self.main or self.main in self.columns.charges or self._is_catalyst(species):
            self._set(species, name, typical)
        else:
            self._set(species, name, typical, f"{name} is taken to be in the same unit as the responses.")

    def _guess_charge(self, species: str) -> None:
        shares = [name for name, each in self.columns.responses.items() if each.kind != "amount"]
        largest = max(map(self._top, self.columns.responses))
        if species == self.main and len(shares) == len(self.columns.responses):
            whole = self._whole(shares[0]) or 1.0
            self._set(species, whole, whole, "The data give no charge, so amounts are shares of it in every run.")
        elif species in self._measured and self._measured[species] not in shares:
            self._measured_charge(species, self._measured[species])
        elif species == self.main:
            # Its products may be traces, in per cent of it.
            high = max(5 * largest, 150.0 if largest <= 100 else 0.0)
            self._estimate(species, largest, high, f"The data give no charge of {species}. It is estimated.")
        elif self._is_catalyst(species):
            self._set(species, 1.0, 1.0, f"The data give no charge of {species}. The rate constants take it in.")
        else:
            main = self.typical[self.main] if self.main else largest
            if vocabulary.is_in_excess(species):
                self.in_excess.append(species)
                guess = f"{species} is taken to be in such excess that no rate depends on it."
                self._set(species, rounded(EXCESS * main, 1), 1.0, guess)
            else:
                guess = f"The data give no charge of {species}. It is estimated, at 0.8 to 5 times that of {self.main}."
                self._estimate(species, 0.8 * main, 5 * main, guess)

    def _measured_charge(self, species: str, response: str) -> None:
        scale = self.typical[self.main] / whole if self.main and (whole := self._whole(response)) else 1.0
        starts = scale * starting_values(self.table, response)
        top = scale * (usual_greatest(self.table, response) or 1.0)
        seen = starts[starts > 0]
        if not len(seen):
            self._estimate(species, 0.9 * top, 2 * top, f"{species} has no value at time 0. Its charge is estimated.")
        elif len(seen) == len(starts) and seen.max() > CHARGES_DIFFER * seen.min() and scale == 1:
            name = self._new_name(species)
            self._at_time_zero[name], self.from_time_zero[name] = response, seen
            self._set(species, name, float(np.median(seen)))
        elif seen.min() == seen.max() == rounded(seen[0], 2) and (len(seen) > 1 or seen[0] in (1, 100)):
            self._set(species, float(seen[0]), seen[0], f"The charge of {species} is its value at time 0.")
        else:
            guess = f"The charge of {species} is estimated, near its values at time 0."
            self._estimate(species, seen.min() / 1.2, 1.2 * seen.max(), guess)

    def _guess_starting_level(self, species: str) -> None:
        response = self._measured[species]
        starts = starting_values(self.table, response)
        seen = starts[np.isfinite(starts)]
        if (
            len(seen)
            and (seen > 0).all()
            and seen.mean() > STARTING_LEVEL * np.nanmedian(numbers(self.table, response))
        ):
            level = seen.mean() * self._scale(response)
            self._estimate(species, level / 4, 4 * level, f"{species} is above 0 at time 0. Its level is estimated.")

    def _scale(self, response: str) -> float:
        """From the response's unit to the scheme's."""
        whole = self._whole(response)
        return self.typical[self.main] / whole / self._main_used(response) if whole and self.main else 1.0

    def _main_used(self, response: str) -> float:
        """For a yield, the moles of the main reactant in a mole of the product: 2 for P in 2 A -> P. Otherwise 1."""
        measure, used = self.columns.responses[response], {self.main: 1.0}
        for each in self.equations:
            sources = [used[name] * count for name, count in each.reactants.items() if name in used]
            # Where two reactants come from the main one, the equations do not say how they share it.
            if len(sources) == 1:
                used = {name: sources[0] / count for name, count in each.products.items()} | used
        return used.get(measure.species, 1.0) if measure.kind == "yield" else 1.0

    def _write_response(self, name: str) -> None:
        measure, whole, keys, guesses = self.columns.responses[name], self._whole(name), dict[str, object](), []
        formula = in_expression(measure.species)
        base = measure.species if measure.kind == "conversion" and measure.species in self._formulas else self.main
        if whole and base:
            charge = self._formulas[base]
            if (used := self._main_used(name)) != 1:
                formula = f"{toml(used)} * {formula}"
            if charge != toml(whole):
                formula = f"{'100 * ' * (whole > 1)}{formula} / {f'({charge})' if ' ' in charge else charge}"
            formula = f"{toml(whole)} - {formula}" if measure.kind == "conversion" else formula
            unit = "in per cent" if whole > 1 else "as a fraction"
            guesses.append(f"This is the {measure.kind} of {measure.species}, {unit} of the charge of {base}.")
        if formula != in_expression(name):
            keys["expression"] = formula
        values = numbers(self.table, name)
        if "<" in self.table.columns[name]:
            keys["detection_limit"] = float(values[values > 0].min(initial=self._top(name)))
            guesses.append("Cells that are not detected state no limit, so the least value measured stands for it.")
        self.text.set("responses", name, keys, " ".join(guesses))
        seen = values[np.isfinite(values)]
        change = float(np.ptp(seen)) if len(seen) else 0.0
        self.changes[measure.species] = self._scale(name) * (change or self._top(name))
