import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.sundials.engines import find_engine
from tests.kinetics.helpers import NEEDS_SUNODE


@pytest.fixture(params=["sundials", pytest.param("sunode", marks=NEEDS_SUNODE)])
def engine(request):
    if request.param == "sundials":
        try:
            find_engine("sundials")
        except InputError as error:
            pytest.skip(str(error))
    return request.param
