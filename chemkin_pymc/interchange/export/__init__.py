"""Writing SBML."""
