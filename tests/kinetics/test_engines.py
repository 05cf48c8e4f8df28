import ctypes.util
import dataclasses
import importlib.util
import os
import pickle
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.driver.workspace import read
from chemkin_pymc.kinetics.plan import plan_for
from chemkin_pymc.kinetics.sundials import engines
from tests.kinetics.helpers import API_TRUTH, CHAIN, NEEDS_SUNODE, ROOT, Problem, api_synthesis

HAS_SUNODE = importlib.util.find_spec("sunode") is not None


def test_the_default_is_sunode_wherever_it_is_installed():
    assert engines.find_engine(None).name == ("sunode" if HAS_SUNODE else "sundials")


@pytest.mark.parametrize("file", ["sunode/notes.txt", "sunode/__init__.py", "sunode.py"])
def test_something_else_named_sunode_does_not_break_the_default(file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise RuntimeError('a script of my own')")
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    monkeypatch.setattr(engines, "_sunode", engines._sunode.__wrapped__)
    monkeypatch.setattr(engines, "_sundials", lambda: "the fallback")
    with mock.patch.dict(sys.modules):
        for name in [name for name in sys.modules if name.partition(".")[0] == "sunode"]:
            del sys.modules[name]
        assert importlib.util.find_spec("sunode") is not None
        assert engines.find_engine(None) == engines.find_engine("auto") == "the fallback"
        with pytest.raises(InputError, match=r"'sunode-solver' cannot be used.*Choose the engine 'sundials'"):
            engines.find_engine("sunode-solver")


def test_an_engine_that_cannot_be_had_is_refused_with_the_remedy(monkeypatch):
    with pytest.raises(InputError, match="Unknown engine 'lsoda'"):
        engines.find_engine("lsoda")
    monkeypatch.setitem(sys.modules, "sunode", None)
    with pytest.raises(InputError, match=r"'sunode' cannot be used.*environment\.yml"):
        engines._sunode.__wrapped__("sunode")
    monkeypatch.setattr(engines, "_candidates", lambda: [("a broken library", [__file__], "")])
    with pytest.raises(InputError, match=r"a broken library cannot be used.*libsundials-dev"):
        engines._sundials.__wrapped__()


def test_sundials_7_built_with_an_unknown_mpi_is_refused_before_it_is_called(monkeypatch):
    monkeypatch.setattr(engines, "_candidates", lambda: [("a parallel library", [], "7.1.1")])
    monkeypatch.setattr(
        engines, "_exports", lambda paths: dict.fromkeys(set(engines._WANTED) - {"ompi_mpi_comm_null"}, 0)
    )
    with pytest.raises(InputError, match=r"an MPI other than Open MPI.*environment\.yml"):
        engines._sundials.__wrapped__()


def test_sundials_7_built_with_open_mpi_is_given_its_null_communicator(monkeypatch):
    """The wheel stands in for such a build, behind a `SUNContext_Create` that records the communicator."""
    pytest.importorskip("sundials4py")
    real, seen = engines._exports(next(engines._candidates())[1]), []
    signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)

    @signature
    def create(communicator, context):
        seen.append(communicator)
        return signature(real["SUNContext_Create"])(None, context)

    with_mpi = {"SUNContext_Create": ctypes.cast(create, ctypes.c_void_p).value, "MPI_Comm_dup": 1}
    monkeypatch.setattr(engines, "_candidates", lambda: [("a parallel library", [], "7.1.1")])
    monkeypatch.setattr(engines, "_exports", lambda paths: real | with_mpi | {"ompi_mpi_comm_null": 4096})
    monkeypatch.setattr(engines, "_sundials", engines._sundials.__wrapped__)
    values = Problem("sundials", CHAIN[:1], {"k1": 0.1}, "A", [5]).values()
    np.testing.assert_allclose(values, [[np.exp(-0.5)]], rtol=1e-6)
    assert seen == [4096, 4096]


@pytest.mark.skipif(not ctypes.util.find_library("sundials_cvodes"), reason="the system has no SUNDIALS")
def test_a_system_sundials_stands_in_for_the_wheel():
    script = """
import sys
sys.modules["sundials4py"] = None
from tests.kinetics.helpers import API_TRUTH, api_synthesis, check_gradients
simulator, schedule = api_synthesis("sundials")
check_gradients(simulator, schedule, API_TRUTH)
print(simulator.engine_source)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=False)
    if "does not export SUNContext_Create" in result.stderr:
        pytest.skip("the system's SUNDIALS is older than 6")
    assert "from the system's" in result.stdout, result.stderr


def test_the_sparse_lu_agrees_with_the_librarys_dense_solver(engine):
    found = engines.find_engine(engine)
    if engine == "sunode-solver" or not found.build.solver_layout:
        pytest.skip(f"{found.source} runs on its own dense solver")
    simulator, schedule = api_synthesis(engine, reduce=False)
    assert read(simulator.plan.template, "solver_layout")[0]
    ours = simulator.sensitivities(API_TRUTH, schedule)
    plain = dataclasses.replace(found, build=dataclasses.replace(found.build, solver_layout=()))
    simulator.plan = plan_for(simulator.scheme, plain, simulator.rtol, reduce=False)
    values, jacobian = simulator.sensitivities(API_TRUTH, schedule)
    np.testing.assert_allclose(ours[0], values, rtol=1e-6)
    np.testing.assert_allclose((ours[1] - jacobian) * API_TRUTH / values[..., None], 0, atol=1e-5)


@NEEDS_SUNODE
def test_both_engines_work_in_one_process(engine):
    (first, schedule), (second, _) = api_synthesis(engine), api_synthesis("sunode")
    for _ in range(2):
        np.testing.assert_allclose(first.values(API_TRUTH, schedule), second.values(API_TRUTH, schedule), rtol=1e-6)


@NEEDS_SUNODE
def test_against_sunodes_own_solvers():
    import sunode

    def change(t, y, p):
        return {"A": -p.k1 * y.A**2 * 2, "B": p.k1 * y.A**2 - p.k2 * y.B}

    times, point = np.array([1.0, 5, 20]), {"k1": 0.3, "k2": 0.05}
    theirs = sunode.SympyProblem({"k1": (), "k2": ()}, {"A": (), "B": ()}, change, [("k1",), ("k2",)])
    ours = Problem("sunode", [{"equation": "2 A -> B", "k": "k1"}, CHAIN[1]], point, "AB", times)

    solver = sunode.solver.Solver(theirs, sens_mode="simultaneous")
    solver.set_params_dict(point)
    values, slopes = solver.make_output_buffers(times)
    solver.solve(0.0, times, np.array([1.0, 0]), values, sens0=np.zeros((2, 2)), sens_out=slopes)
    found = ours.simulator.sensitivities(ours.point, ours.schedule)
    np.testing.assert_allclose(found[0], values, rtol=1e-6)
    np.testing.assert_allclose(found[1], slopes.transpose(0, 2, 1), rtol=1e-5, atol=1e-9)

    solver, cotangent = sunode.solver.AdjointSolver(theirs), np.arange(6.0).reshape(3, 2)
    solver.set_params_dict(point)
    values, gradient, adjoint = solver.make_output_buffers(times)
    solver.solve_forward(0.0, times, np.array([1.0, 0]), values)
    solver.solve_backward(times[-1], 0.0, times, cotangent, gradient, adjoint)
    np.testing.assert_allclose(ours.simulator.adjoint(ours.point, ours.schedule, cotangent), gradient, rtol=1e-5)


def test_another_process_gives_the_same_bits_from_an_empty_cache(engine, tmp_path):
    simulator, schedule = api_synthesis(engine)
    expected = simulator.sensitivities(API_TRUTH, schedule)
    pickled = pickle.dumps((pickle.loads(pickle.dumps(simulator)), API_TRUTH, schedule))
    script = """
import pickle, sys
simulator, *arguments = pickle.load(sys.stdin.buffer)
pickle.dump((simulator.sensitivities(*arguments), simulator.solves, "pytensor" in sys.modules), sys.stdout.buffer)
"""
    environment = os.environ | {"CHEMKIN_PYMC_CACHE": str(tmp_path), "PYTHONHASHSEED": "7"}
    output = subprocess.run(
        [sys.executable, "-c", script], input=pickled, env=environment, capture_output=True, check=True
    )
    (values, jacobian), solves, imported_pytensor = pickle.loads(output.stdout)
    np.testing.assert_array_equal(values, expected[0])
    np.testing.assert_array_equal(jacobian, expected[1])
    assert (solves, imported_pytensor, len(list(tmp_path.iterdir()))) == (2, False, 1)
    assert Simulator(simulator.scheme, engine).plan is simulator.plan
