"""Compiles what a fit will need, once for each installation, on several cores at once.

Each job calls its functions on the least input that has the right types, which leaves their code in numba's cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.kinetics.driver import entries
from chemkin_pymc.model.normal import loops
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.numba_cache import is_on_disk
from chemkin_pymc.sampling.hierarchical import compiling, linear_model
from chemkin_pymc.sampling.native import (
    block_conditionals,
    block_density,
    block_gradient,
    matrix_normal,
    paths,
    truncated_normal,
)
from chemkin_pymc.sampling.native.correlations import RowDistances
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.parallel import Workers
from chemkin_pymc.sampling.tape.machine import Tape


class _Job(NamedTuple):
    name: str
    is_done: bool
    run: Callable[[], Any]


def compile_ahead(terms: Terms, workers: Workers, messages: Messages) -> None:
    """It only saves time: whatever it leaves out is compiled when first called."""
    jobs = [_Job("the solver", entries.is_compiled("forward"), _solver)]
    if not terms.study.has_data:
        return
    if not terms.beyond_kronecker():
        of_blocks = _Job("the density", is_on_disk(block_gradient.gradient), _density)
        jobs = [of_blocks, *jobs, _Job("the moves", is_on_disk(paths.quartic_path), _moves)]
    elif not terms.own:
        of_cells = _Job("the density", is_on_disk(loops.pull), compiling.compile_density)
        jobs += [of_cells, _Job("the moves", is_on_disk(linear_model.expected_residuals), compiling.compile_moves)]
    if terms.cells.censored.any():
        jobs.append(_Job("the censored values' draws", is_on_disk(truncated_normal.sweep), _censored))
    if not (jobs := [job for job in jobs if not job.is_done]):
        return
    messages.say("Compiling, which takes about half a minute. It is done once, and kept for later fits.")
    workers.map(
        _announce, [(f"{job.name} ({at} of {len(jobs)})", job.run, messages.enabled) for at, job in enumerate(jobs, 1)]
    )
    workers.dismiss()


def _announce(name: str, run: Callable[[], Any], aloud: bool) -> None:
    Messages(aloud).say(f"Compiling {name}")
    run()


def _solver() -> None:
    entries.entry("forward")
    Tape(np.zeros((0, 5), np.int64), np.zeros(1), np.zeros(1, np.int64))(np.zeros(1), np.zeros(0))


def _one_cell() -> tuple[np.ndarray, np.ndarray, RowDistances, Covariances]:
    index, table = np.zeros(1, np.int64), np.ones((1, 1))
    return index, table, RowDistances(index, index, index, table, table, table), Covariances(table, table)


def _density() -> None:
    (index, table, distances, at), latent = _one_cell(), np.zeros((0, 2), np.int64)
    basis = block_density.find_basis(table, table)[:2]
    chols, latent_chol, log_det = block_density.factorise(distances, latent, 1, *basis, at)
    factors = block_density.BlockCholesky(index.reshape(1, 1), latent, 1, *basis, chols, latent_chol, log_det)
    block_density.log_densities(factors, table, 1.0, (0, 0, 0))
    block_density.gram(factors, table.reshape(1, 1, 1), 1.0, 0)
    block_conditionals.precision_times(factors, table, 0, table.copy())
    block_conditionals.precision_diagonal(factors, 0, table.copy())
    block_gradient.gradient(factors, distances, at, table, 1.0, 0)


def _moves() -> None:
    (index, table, distances, at), one, two = _one_cell(), np.ones(1), np.ones((1, 2))
    matrix_normal.noise(distances, index, np.arange(2), at, table)
    matrix_normal.spread_to_points(matrix_normal.discrepancy(distances, at, table)[1], index, table)
    paths.polynomial_path(np.ones(0), one, table, np.ones((3, 1)), 1, table, 0.1, 1, one.copy(), one.copy())
    paths.quartic_path(one, np.eye(3), one, two, table, 0.1, 1, one.copy(), one.copy())


def _censored() -> None:
    table = np.ones((1, 1))
    truncated_normal.sweep(table.copy(), table.copy(), table, 0 * table, 2 * table, np.random.default_rng(0), 1)
