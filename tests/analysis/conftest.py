import pytest

from chemkin_pymc.analysis import prior_sensitivity
from tests.analysis.helpers import OPTIONS, SCEPTICAL, line_study, normal


@pytest.fixture(scope="session")
def swapped(tmp_path_factory):
    """The line under two priors: its arguments, its folder and its result."""
    arguments, out = (line_study(), {"../Sceptical": {"k": normal(*SCEPTICAL)}}), tmp_path_factory.mktemp("swapped")
    return arguments, out, prior_sensitivity(*arguments, out=out, **OPTIONS)
