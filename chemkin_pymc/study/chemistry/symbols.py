"""The symbols that a scheme's expressions are made of.

A prefix keeps the kinds apart, so that a species `E` and a parameter `E` are never confused.
"""

import sympy

TIME = sympy.Symbol("time", real=True)

# What only the solver can work out. Heat is in energy per unit of the data's time.
VOLUME = sympy.Symbol("V", real=True)
TEMPERATURE = sympy.Symbol("T", real=True)
HEAT_FLOW = sympy.Symbol("heat_flow", real=True)
"""What the reactions give off."""
HEAT_REMOVAL = sympy.Symbol("heat_removal", real=True)
"""What the jacket takes away."""


def parameter(name: str) -> sympy.Symbol:
    """An estimated parameter, on its natural scale."""
    return sympy.Symbol(f"parameter:{name}", real=True)


def setting(name: str) -> sympy.Symbol:
    """A data column that is constant within a run."""
    return sympy.Symbol(f"setting:{name}", real=True)


def amount(name: str) -> sympy.Symbol:
    return sympy.Symbol(f"amount:{name}", real=True)


def concentration(name: str) -> sympy.Symbol:
    return sympy.Symbol(f"concentration:{name}", real=True)
