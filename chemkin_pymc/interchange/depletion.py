"""The one way in which a study's equations differ from SBML's: a study's reaction stops when a reactant is gone."""

import sympy

from chemkin_pymc.kinetics.symbolic.network import consumed
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Step


def is_never_negative(formula: sympy.Expr) -> bool:
    """As far as SymPy can tell, if all that it names is positive."""
    return bool(formula.xreplace({each: sympy.Dummy(positive=True) for each in formula.free_symbols}).is_nonnegative)


def outlasted_reactants(step: Step) -> list[str]:
    """The reactants without which the step's rate law, as written, may still be positive."""
    law = step.rate_factor * sympy.Mul(*(symbols.amount(name) ** order for name, order in step.orders.items()))

    def without(name: str) -> sympy.Expr:
        return law.xreplace(dict.fromkeys((symbols.amount(name), symbols.concentration(name)), sympy.S.Zero))

    return [name for name in consumed(step) if not is_never_negative(-without(name))]
