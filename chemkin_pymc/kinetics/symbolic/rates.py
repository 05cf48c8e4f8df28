"""A step's rate as a function of amounts, built to come smoothly to rest when a reactant runs out.

An integrator overshoots 0 by its tolerance. So each rate is odd in what it uses up: below 0 it runs gently backwards,
which restores the amount and conserves mass.
"""

from collections.abc import Collection, Mapping

import sympy
from sympy import Expr, S, Symbol

from chemkin_pymc.kinetics.symbolic.algebra import Power, Select, inside_positive_part, magnitude, power, smallest

_GATE_SHIFT = 3
_TOLERANCES = 10
_OVERSHOOT = 100
"""A fractional power of a base more than this many widths below 0 is undefined, and fails the solve."""
_NEVER_ZERO = 1e-100


class RateLaws:
    def __init__(self, widths: Mapping[Symbol, Symbol], rtol: Symbol) -> None:
        """`widths` gives, for each amount, the tiny distance from 0 within which a corner is rounded off."""
        self._widths, self._rtol = widths, rtol
        self.rounded: set[Symbol] = set()
        """The amounts in which some corner has been rounded off."""

    def rate(self, law: Expr, orders: Mapping[Symbol, Expr], used_up: Collection[Symbol]) -> Expr:
        """law * prod(amount ** order). A law that would go on without a reactant is switched off as it runs out."""
        law = law.replace(Power, lambda base, exponent: self._power_in_law(base, exponent, used_up))
        without = {amount: law.xreplace({amount: S.Zero}) for amount in used_up if amount not in orders}
        stopping = [amount for amount, rest in without.items() if rest == 0]
        # A net rate already runs backwards without its reactant.
        gated = [amount for amount, rest in without.items() if rest != 0 and not _is_never_positive(rest)]
        signed = [amount for amount in used_up if amount in (*orders, *stopping, *gated)]

        rate = law = law.xreplace({amount: magnitude(amount) for amount in stopping})
        for amount, order in orders.items():
            rate *= self._power(amount, order, amount in used_up)
        # A law in other species may stop at 0 by itself, as 1 - [product] does, so its gate closes just below 0.
        shift = _GATE_SHIFT if law.has(*self._widths) else 0
        levels = {amount: amount + shift * self._widths[amount] for amount in gated}
        if gated:
            self.rounded.update(gated)
            gates = (_rounded_power(level, self._widths[amount], S.Zero) for amount, level in levels.items())
            rate *= Select(law, sympy.Mul(*gates), 1)
        rate *= sympy.Mul(*map(_sign, stopping))
        if len(signed) > 1:
            # Two reactants below 0 must not multiply to a rate that takes them further down.
            tests = [levels.get(amount, amount) for amount in signed]
            correction = Select(smallest(tests), 1, -sympy.Mul(*map(_sign, tests)))
            rate *= Select(law, correction, 1) if gated else correction
        return rate

    def _power(self, amount: Symbol, order: Expr, used_up: bool) -> Expr:
        if order.is_Number and order < 0:
            return power(amount, order)
        if order.is_Integer:
            return amount ** (order - 1) * magnitude(amount) if used_up and order.is_even else amount**order
        self.rounded.add(amount)
        rounded = _rounded_power(amount, self._widths[amount], order)
        return rounded if used_up else Select(-order, Power(amount, order), rounded)

    def _power_in_law(self, base: Expr, exponent: Expr, used_up: Collection[Symbol]) -> Expr:
        """A fractional power in a whole rate law. Amounts that are factors of its base count as in mass action."""
        if not base.has(*self._widths):
            return Power(base, exponent)
        result = rest = S.One
        for factor in sympy.Mul.make_args(base):
            amount, times = factor.as_base_exp()
            if amount in self._widths and times.is_positive:
                result *= self._power(amount, times * exponent, amount in used_up)
            elif factor.has(*self._widths) and (inner := inside_positive_part(factor)) is not None:
                width = self._width_of(inner)
                result *= Power(inner**2 + width**2, exponent / 2) * (1 + sympy.tanh(inner / width)) / 2
            else:
                rest *= factor
        if not rest.has(*self._widths):
            return result * power(rest, exponent)
        width, plain = self._width_of(rest), Power(rest, exponent)
        rounded = Select(rest + _OVERSHOOT * width, _rounded_power(rest, width, exponent), plain)
        return result * Select(-exponent, plain, rounded)

    def _width_of(self, formula: Expr) -> Expr:
        """A difference such as [A] - solubility is known only to its terms' tolerance, and is rounded as widely."""
        involved = [amount for amount in self._widths if formula.has(amount)]
        self.rounded.update(involved)
        errors = {amount: self._widths[amount] + _TOLERANCES * self._rtol * magnitude(amount) for amount in involved}
        return sympy.Add(*(magnitude(formula.diff(amount)) * errors[amount] for amount in involved)) + _NEVER_ZERO


def _rounded_power(base: Expr, width: Expr, order: Expr) -> Expr:
    """x (x^2 + width^2) ^ ((order - 1) / 2): x ^ order, but passing through 0 with a finite slope."""
    return base * Power(base**2 + width**2, (order - 1) / 2)


def _is_never_positive(expression: Expr) -> bool:
    positive = {symbol: sympy.Dummy(positive=True) for symbol in expression.free_symbols}
    return bool(expression.xreplace(positive).is_nonpositive)


def _sign(value: Expr) -> Expr:
    return Select(value, 1, -1)
