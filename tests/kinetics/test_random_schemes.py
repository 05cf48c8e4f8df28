import numpy as np
import pytest
from scipy.linalg import null_space

from tests.kinetics.helpers import Problem, radau

NAMES = ["A", "B", "C", "D", "E", "F"]


def random_steps(random):
    """Reactant and product coefficients of steps that conserve a random set of masses, so nothing can blow up."""
    masses, steps = random.integers(1, 4, len(NAMES)), []
    while len(steps) < 4:
        used, made = (np.bincount(random.integers(len(NAMES), size=random.integers(1, 4)), minlength=6) for _ in "lr")
        if used @ masses == made @ masses and (used != made).any():
            steps.append((used, made))
    return np.array(steps).transpose(1, 0, 2)


def side(coefficients):
    return " + ".join(f"{count} {name}" for count, name in zip(coefficients, NAMES, strict=True) if count)


@pytest.mark.parametrize("seed", range(12))
def test_random_schemes_conserve_what_their_stoichiometry_conserves(engine, seed):
    random = np.random.default_rng(seed)
    used, made = random_steps(random)
    plain = seed % 2 == 0
    orders = used if plain else np.where(used, random.choice([0, 0.5, 1, 1.5, 2], used.shape), 0)
    constants = 10 ** random.uniform(-2, 2, len(used))
    charge, fed = random.uniform(0.2, 2, (2, 6)) * (random.random((2, 6)) < [[0.7], [0.3]])
    reactions = [
        {
            "equation": f"{side(used[step])} -> {side(made[step])}",
            "k": f"k{step}",
            "orders": {NAMES[index]: float(orders[step, index]) for index in np.flatnonzero(used[step])},
        }
        for step in range(len(used))
    ]
    times, parameters = [0, 0.3, 2, 7, 50], {f"k{step}": constant for step, constant in enumerate(constants)}
    feed = {"amounts": dict(zip(NAMES, fed.tolist(), strict=True)), "volume": 1, "start": 1, "duration": 4}
    reactor = {"initial": dict(zip(NAMES, charge.tolist(), strict=True))}
    problem = Problem(engine, reactions, parameters, NAMES, times, reactor=reactor, feeds=[feed])

    values, laws = problem.values(), null_space(made - used)
    assert values.min() >= 0 and laws.size
    added = np.outer(np.interp(times, [1, 5], [0, 1]), fed)
    np.testing.assert_allclose(values @ laws, (charge + added) @ laws, atol=1e-7)
    problem.check_gradients(all_matter=False)
    if plain:

        def change(t, amounts, middle):
            volume = np.interp(t, [1, 5], [1, 2])
            rates = volume * constants * np.prod((amounts / volume) ** used, axis=1)
            return rates @ (made - used) + fed / 4 * (1 < middle < 5)

        np.testing.assert_allclose(values, radau(change, charge, times, [1, 5]), rtol=1e-5, atol=1e-12)
