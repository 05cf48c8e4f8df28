"""The errors and warnings that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line prints it and exits 2."""


class ChemkinWarning(UserWarning):
    """Something that does not stop the work, but that bears on whether to trust it."""


class ConvergenceWarning(ChemkinWarning):
    """A result was returned, but its draws are too few or agree too little to rely on. The result says so too."""
