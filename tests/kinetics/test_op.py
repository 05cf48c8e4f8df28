import pickle
import subprocess
import sys

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import NullTypeGradError, pushforward
from pytensor.graph import vectorize_graph

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.op import Adjoint, Jacobian, solve_responses
from tests.kinetics.helpers import CHAIN, Problem

pytestmark = pytest.mark.filterwarnings("error:.*object mode")
TIMES = np.array([10.0, 0.0, 5.0, 10.0])
POINT, FAILING, TANGENT = np.array([0.1, 0.05, 2.0]), np.array([0.1, 0.05, -2.0]), np.array([0.3, -1.0, 2.0])


@pytest.fixture
def problem(engine):
    parameters = dict(zip(["k1", "k2", "A0"], POINT, strict=True))
    return Problem(engine, CHAIN, parameters, ["A", "B"], TIMES, reactor={"initial": {"A": "A0"}})


def closed_form(point):
    k1, k2, charge = point
    first = np.exp(-k1 * TIMES)
    return charge * np.stack([first, k1 / (k2 - k1) * (first - np.exp(-k2 * TIMES))], axis=-1)


def closed_jacobian(point):
    return np.stack([closed_form(point + 1e-20j * step).imag / 1e-20 for step in np.eye(3)], axis=-1)


def graph(problem, method="auto"):
    parameters = pt.vector("parameters")
    return parameters, solve_responses(problem.simulator, problem.schedule, parameters, method)


def value_and_derivatives(problem, mode, method="adjoint"):
    parameters, responses = graph(problem, method)
    gradient = pt.grad((responses**2).sum(), parameters)
    pushed = pushforward(responses, parameters, pt.as_tensor(TANGENT), use_op_pushforward=True)
    return pytensor.function([parameters], [responses, gradient, pushed], mode=mode)


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
@pytest.mark.parametrize(("method", "solves"), [("forward", 1), ("adjoint", 2)])
def test_values_derivatives_and_counted_failures(problem, mode, method, solves):
    function = value_and_derivatives(problem, mode, method)
    assert (Adjoint in ops_of(function)) == (method == "adjoint")
    values, gradient, pushed = function(POINT)
    np.testing.assert_allclose(values, closed_form(POINT), rtol=1e-6)
    np.testing.assert_allclose(gradient, np.einsum("nk,nkp->p", 2 * values, closed_jacobian(POINT)), rtol=1e-5)
    np.testing.assert_allclose(pushed, closed_jacobian(POINT) @ TANGENT, rtol=1e-5)
    assert (problem.simulator.solves, problem.simulator.failures) == (solves, 0)

    values, gradient, pushed = function(FAILING)
    assert np.isnan(values).all() and not gradient.any() and not pushed.any()
    assert (problem.simulator.solves, problem.simulator.failures) == (solves + 2, 2)


def ops_of(function):
    return {type(node.op) for node in function.maker.fgraph.toposort()}


def test_values_alone_need_no_sensitivities(problem):
    parameters, responses = graph(problem, "forward")
    assert Jacobian not in ops_of(pytensor.function([parameters], responses, mode="FAST_COMPILE"))


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_a_derivative_that_fails_alone_is_nan_and_leaves_the_values(engine, mode):
    """The response is finite at a tiny k2, where its slope overflows."""
    problem = Problem(engine, CHAIN, {"k1": 0.1, "k2": 1e-200}, [("y", "A + sin(1 / k2)")], TIMES)
    parameters, responses = graph(problem, "forward")
    outputs = [responses, pt.grad(responses[0, 0], parameters)]
    values, gradient = pytensor.function([parameters], outputs, mode=mode)(problem.point)
    np.testing.assert_allclose(values[:, 0] - np.sin(1 / 1e-200), np.exp(-0.1 * TIMES), rtol=1e-6)
    assert np.isnan(gradient).all()


def test_the_adjoint_is_chosen_for_many_parameters_and_few_times(problem):
    def uses_adjoint(problem):
        parameters, responses = graph(problem)
        return Adjoint in ops_of(pytensor.function([parameters], pt.grad(responses.sum(), parameters), "FAST_COMPILE"))

    names = [f"k{order}" for order in range(1, 17)]
    steps = [{"equation": f"{order} A -> B", "k": name} for order, name in enumerate(names, 1)]
    few, many = (Problem(problem.simulator.engine, steps, dict.fromkeys(names, 1), "A", range(n)) for n in (3, 12))
    always = problem.simulator.engine == "sunode-solver"
    assert [uses_adjoint(problem), uses_adjoint(few), uses_adjoint(many)] == [always, True, always]
    with pytest.raises(InputError, match="Choose 'auto', 'forward' or 'adjoint'"):
        graph(problem, "backward")


@pytest.mark.parametrize("method", ["forward", "adjoint"])
def test_default_pushforward_works_and_second_derivatives_are_refused(problem, method):
    parameters, responses = graph(problem, method)
    pushed = pushforward(responses, parameters, pt.as_tensor(TANGENT))
    result = pushed.eval({parameters: POINT}, mode="FAST_COMPILE")
    np.testing.assert_allclose(result, closed_jacobian(POINT) @ TANGENT, rtol=1e-5)
    with pytest.raises(NullTypeGradError, match="first derivatives only"):
        pt.grad(pt.grad(responses.sum(), parameters).sum(), parameters)


def test_vectorises_over_strided_draws(problem):
    parameters, responses = graph(problem)
    draws = pt.matrix("draws")
    function = pytensor.function([draws], vectorize_graph(responses, {parameters: draws}), mode="NUMBA")
    values = function(np.asfortranarray([POINT, FAILING, 2 * POINT]))
    np.testing.assert_allclose(values[[0, 2]], [closed_form(POINT), closed_form(2 * POINT)], rtol=1e-6)
    assert np.isnan(values[1]).all()


def test_pickles_twice_and_runs_in_a_fresh_process(problem):
    """There every address differs, while the compiled code comes from the cache that this process filled."""
    function = value_and_derivatives(problem, "NUMBA")
    expected = function(POINT)
    pickled = pickle.dumps((pickle.loads(pickle.dumps(function)), POINT))
    script = "import pickle, sys; f, x = pickle.load(sys.stdin.buffer); pickle.dump(f(x), sys.stdout.buffer)"
    output = subprocess.run([sys.executable, "-c", script], input=pickled, capture_output=True, check=True).stdout
    values, gradient, pushed = pickle.loads(output)
    np.testing.assert_array_equal(values, expected[0])
    np.testing.assert_array_equal(gradient, expected[1])
    np.testing.assert_allclose(pushed, expected[2], rtol=1e-14)  # PyTensor's own sum is free to reorder
