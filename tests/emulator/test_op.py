import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import pushforward
from pytensor.graph import vectorize_graph

from chemkin_pymc.emulator.op import emulate
from chemkin_pymc.errors import InputError
from tests.emulator.helpers import central_differences, small_emulator

POINT = np.array([0.3, 0.6, 0.5, 0.2, 0.7])


@pytest.mark.filterwarnings("error:.*object mode")
@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_value_and_two_derivatives(mode):
    gp, point = small_emulator(), pt.vector("point", shape=(5,))
    mix, direction = np.array([1.0, -2.0]), np.linspace(-1, 2, 5)
    mean = emulate(gp, point[:2], point[2:4], point[4])
    gradient = pytensor.grad(mean @ mix, point)
    outputs = [
        mean,
        gradient,
        pytensor.grad(gradient @ direction, point),
        pushforward(mean, point, pt.as_tensor(direction), use_op_pushforward=True),
    ]
    function = pytensor.function([point], outputs, mode=mode)

    value, slope, curvature, tangent = function(POINT)
    jacobian = central_differences(gp.mean, POINT)
    np.testing.assert_allclose(value, gp.predict([POINT[None, :2], POINT[None, 2:4], POINT[None, 4:]])[0].ravel())
    np.testing.assert_allclose(slope, mix @ jacobian, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(tangent, jacobian @ direction, rtol=1e-5)
    hessian = central_differences(lambda x: function(x)[1], POINT)
    np.testing.assert_allclose(curvature, hessian @ direction, rtol=1e-5, atol=1e-4)


def test_vectorises():
    gp, point, points = small_emulator(), pt.vector("point", shape=(5,)), pt.matrix("points", shape=(None, 5))
    means = vectorize_graph(emulate(gp, point[:2], point[2:4], point[4]), {point: points})
    found = pytensor.function([points], means, mode="FAST_COMPILE")(np.array([POINT, POINT / 2]))
    np.testing.assert_allclose(found, [gp.mean(POINT), gp.mean(POINT / 2)])


def test_misshapen_arguments_are_refused():
    gp, tables = small_emulator(), [np.ones((3, 2)), np.ones((3, 2)), np.ones((4, 1))]
    for call, message in [
        (lambda: emulate(gp, POINT), "each of the emulator's 3 blocks"),
        (lambda: emulate(gp, POINT[:2], POINT, 0.5), r"input 2 has shape \(5,\)"),
        (lambda: gp.derivatives(POINT, 3), "no derivative of order 3"),
        (lambda: gp.predict(tables[::-1]), r"of \[2, 2, 1\] columns"),
        (lambda: gp.predict(tables, paired=True), "the same number of rows"),
        (lambda: gp.fit([np.eye(2)], np.eye(2), scales=[1, 0]), "a positive number for each of 2 outputs"),
        (lambda: gp.fit([np.eye(2)], np.eye(2), start=gp), "unlike these designs"),
        (lambda: gp.fit([np.ones((0, 2))], np.ones((0, 1))), "empty"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
