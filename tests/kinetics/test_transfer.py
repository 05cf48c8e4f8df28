"""Transfer from a gas, and from a solid that runs out."""

import numpy as np

from tests.kinetics.helpers import Problem


def test_a_gas_that_reacts_levels_off_below_saturation(engine):
    reactions = [{"equation": "-> G", "kla": "kla", "saturation": "most"}, {"equation": "G -> P", "k": "k"}]
    parameters = {"kla": 2.0, "most": 0.004, "k": 0.5}
    problem = Problem(engine, reactions, parameters, [("g", "[G]")], [0.1, 1.0, 30.0], reactor={"volume": 3})
    np.testing.assert_allclose(problem.values()[:, 0], 0.004 * 2 / 2.5 * -np.expm1(-2.5 * problem.times), rtol=1e-6)
    problem.check_gradients()


def test_a_solid_dissolves_until_it_is_gone_or_the_solution_is_saturated():
    reactions = [{"equation": "solid -> A", "kla": "kla", "saturation": "most"}]
    reactor = {"volume": 2, "initial": {"solid": "charge"}}
    parameters = {"kla": 0.4, "most": 0.5, "charge": 0.6}
    problem = Problem(None, reactions, parameters, ["A", "solid"], [1.0, 2.0, 3.0, 50.0], reactor=reactor)
    for charge in (3.0, 0.6):
        problem.point[2] = charge
        dissolved = np.minimum(-np.expm1(-0.4 * problem.times), charge)
        np.testing.assert_allclose(problem.values(), np.column_stack([dissolved, charge - dissolved]), atol=1e-6)
        problem.check_gradients()
