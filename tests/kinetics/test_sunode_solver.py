"""What is special to the engine `sunode-solver`. The `engine` fixture also runs it through the other tests."""

from unittest import mock

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import chemkin_pymc as ck
from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.op import solve_responses
from tests.kinetics.helpers import API_TRUTH, NEEDS_SUNODE, Problem, api_synthesis

pytestmark = NEEDS_SUNODE


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_the_op_gets_its_values_and_gradient_from_sunodes_classes(mode):
    from sunode.solver import AdjointSolver, Solver

    (simulator, schedule), (native, _) = api_synthesis("sunode-solver"), api_synthesis("sunode")
    point = pt.vector("point")
    responses = solve_responses(simulator, schedule, point)
    function = pytensor.function([point], [responses, pt.grad(pt.log(responses).sum(), point)], mode=mode)
    with (
        mock.patch.object(Solver, "solve", autospec=True, side_effect=Solver.solve) as solve,
        mock.patch.object(
            AdjointSolver, "solve_backward", autospec=True, side_effect=AdjointSolver.solve_backward
        ) as solve_backward,
    ):
        values, gradient = function(API_TRUTH)
    assert solve.call_count >= solve_backward.call_count == schedule.run_count
    expected, jacobian = native.sensitivities(API_TRUTH, schedule)
    np.testing.assert_allclose(values, expected, rtol=1e-6)
    np.testing.assert_allclose(gradient, np.einsum("nk,nkp->p", 1 / expected, jacobian), rtol=1e-5)


@pytest.mark.parametrize(
    "keys", [{"k": "k", "orders": {"A": 0.5}}, {"k": "k", "orders": {"A": 0}}, {"rate": "k * min([A], 0.5)"}]
)
def test_a_rate_with_a_corner_is_refused_by_name(keys):
    reactions = [{"equation": "B -> C", "k": "k"}, {"equation": "A -> B", **keys}]
    with pytest.raises(InputError, match=r"cannot solve 'A -> B'.*Choose the engine 'sunode' or 'sundials'"):
        Problem("sunode-solver", reactions, {"k": 0.1}, "C", [1])


@pytest.mark.parametrize("name", ["consecutive", "api_synthesis", "fed_batch", "stability"])
def test_no_shipped_example_is_refused(name):
    assert Simulator(ck.load_study(ck.example(name)), "sunode-solver").engine == "sunode-solver"
