import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.sundials.engines import find_engine
from tests.kinetics.helpers import ENGINES


@pytest.fixture(params=ENGINES)
def engine(request):
    if request.param == "sundials":
        try:
            find_engine("sundials")
        except InputError as error:
            pytest.skip(str(error))
    return request.param


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """A test on every engine skips the one that refuses its scheme. test_sunode_solver.py pins which those are."""
    try:
        return (yield)
    except InputError as error:
        if pyfuncitem.funcargs.get("engine") == "sunode-solver" and "whose rate changes abruptly" in str(error):
            pytest.skip("sunode-solver refuses rates with corners")
        raise
