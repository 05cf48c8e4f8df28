import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import pushforward
from pytensor.graph import vectorize_graph

from chemkin_pymc.emulator.op import emulate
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
