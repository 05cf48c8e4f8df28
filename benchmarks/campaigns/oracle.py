"""The least misjudged area that any runs could be expected to leave, chosen by one who knows the truth.

Usage: python -m benchmarks.campaigns.oracle [--campaigns N] [--chemistries ...] [--suggested]

It shares no code with `suggest`. The estimates of the constants and s.d.s are taken as normal about the truth, with the
inverse of Fisher's information for covariance, and runs are chosen from a grid by exchange, from several starts.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, roots_hermitenorm

from benchmarks.campaigns.processes import CHEMISTRIES, LEVEL, RUNS, SAMPLES, Campaign
from chemkin_pymc.model.sites import at_own_times

STEP, NODES, STARTS, TIMES = 1e-3, 15, 4, 32
SETTING_LEVELS = {1: 11, 2: 5}
"""By the number of settings."""
NEAR = 3.0
"""In the probit: points further than this from the edge of the design space are never misjudged."""
BATCH_SD_PRECISION = 0.8
"""That of the study's prior for the logarithm of the s.d. between runs."""
WIDER, LONGER = 0.5, 4.0
"""Beyond the ranges: the share of a setting's range that is added at each end, and the factor on time's."""


class Oracle:
    """The unknowns are the logarithms of the four constants, of each response's noise, and of the s.d. between runs."""

    def __init__(self, process, first):
        self.process, self.chemistry, self.quantile = process, process.chemistry, ndtri(LEVEL)
        gaps = self._probit(process.grid, np.zeros(7)) - self.quantile
        near = process.grid[np.abs(gaps) < NEAR]
        self.gaps = self._probit(near, np.zeros(7)) - self.quantile
        self.slopes = np.array([self._probit(near, step) - self._probit(near, -step) for step in STEP * np.eye(7)])
        self.slopes /= 2 * STEP
        self.so_far = np.diag([0] * 6 + [BATCH_SD_PRECISION]) + self.information_of(first)

    def _probit(self, points, shift):
        scores, weights = roots_hermitenorm(NODES if self.chemistry.batch_sd else 1)
        factors = np.exp(shift)
        batches = self.process.batches(points, factors[6] * scores, factors[:4])
        return ndtri(self.process.chance(batches, factors[4:6] * self.chemistry.noise_sd, weights))

    def sensitivities(self, points):
        """(point, response, constant)"""
        curves = self.process.curves(points, self.process.true * np.exp(STEP * np.vstack([np.eye(4), -np.eye(4)])))
        return np.moveaxis(curves[:4] - curves[4:], 0, -1) / (2 * STEP)

    def information(self, sensitivities):
        """(..., 7, 7), of runs whose samples have the `sensitivities` (..., sample, response, constant)."""
        slopes = sensitivities.reshape(*sensitivities.shape[:-3], -1, 4)
        effect = self.chemistry.batch_sd * slopes[..., :1]
        noise = [self.chemistry.noise_sd**2 * np.diag(np.tile(own, sensitivities.shape[-3])) for own in np.eye(2)]
        parts = [*noise, effect @ effect.mT]
        precision = np.linalg.inv(sum(parts))
        shares = np.stack([precision @ part for part in parts], axis=-3)
        found = np.zeros((*slopes.shape[:-2], 7, 7))
        found[..., :4, :4] = slopes.mT @ precision @ slopes
        found[..., 4:, 4:] = 2 * np.einsum("...aij,...bji->...ab", shares, shares)
        return found

    def information_of(self, sheet):
        runs = (self.process.points(run) for _, run in sheet.groupby("run"))
        return sum(self.information(self.sensitivities(points)) for points in runs)

    def misjudged(self, information):
        """The share of the ranges that is expected to be, with this further `information`."""
        errors = np.sum(self.slopes * (np.linalg.inv(self.so_far + information) @ self.slopes), axis=-2)
        caution = self.quantile * (np.sqrt(1 + errors) - 1)
        wrong = ndtr(np.sign(self.gaps) * (caution - self.gaps) / np.sqrt(errors))
        return wrong.sum(axis=-1) / len(self.process.grid)

    def least(self, runs=RUNS, samples=SAMPLES, wider=0.0, longer=1.0):
        """Of `misjudged`, over designs of this shape."""
        process, rng = self.process, np.random.default_rng(0)
        levels = np.linspace(-wider, 1 + wider, SETTING_LEVELS[len(process.names)])
        unit = np.array(list(product(levels, repeat=len(process.names))))
        settings = (process.low[:-1] + unit * (process.high - process.low)[:-1])[:, process.order]
        times = longer * process.high[-1] * np.geomspace(0.01, 1, TIMES)
        table = self.sensitivities(at_own_times(settings, np.tile(times, (len(settings), 1))))
        table = table.reshape(len(settings), TIMES, *table.shape[1:])
        designs = (rng.integers([len(settings), *[TIMES] * samples], size=(runs, 1 + samples)) for _ in range(STARTS))
        return min(self._exchanged(table, design) for design in designs)

    def _exchanged(self, table, design):
        """Each row of `design` is a run: the index of its settings in the `table`, and then those of its times."""

        def information(rows):
            return self.information(table[rows[:, :1], rows[:, 1:]])

        best, before = self.misjudged(information(design).sum(axis=0)), np.inf
        while best < before * (1 - 1e-4):
            before = best
            for run, column in np.ndindex(design.shape):
                options = np.tile(design[run], (table.shape[min(column, 1)], 1))
                options[:, column] = np.arange(len(options))
                left = self.misjudged(information(design).sum(0) - information(design[[run]]) + information(options))
                design[run], best = options[left.argmin()], left.min()
        return best


def bounds(campaign):
    oracle = Oracle(campaign.process, campaign.first)
    space_filling = oracle.information_of(campaign.space_filling)
    return {
        "Space-filling": oracle.misjudged(space_filling),
        "The best three runs": oracle.least(),
        "The best three runs, beyond the ranges": oracle.least(wider=WIDER, longer=LONGER),
        "The best twelve runs of one sample": oracle.least(RUNS * SAMPLES, 1),
        "Space-filling, and the constants known": oracle.misjudged(space_filling + np.diag([1e12] * 4 + [0] * 3)),
    }


def suggestions(campaign):
    oracle, sheets = Oracle(campaign.process, campaign.first), campaign.suggested(campaign.fit())
    left = {f"--goal {goal}": oracle.misjudged(oracle.information_of(sheet)) for goal, sheet in sheets.items()}
    return {"The best three runs": oracle.least()} | left


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=15, help="for each chemistry")
    parser.add_argument("--chemistries", nargs="+", default=list(CHEMISTRIES), choices=list(CHEMISTRIES))
    parser.add_argument("--suggested", action="store_true", help="set the runs of `suggest` against the best")
    arguments = parser.parse_args()
    score = suggestions if arguments.suggested else bounds
    for name in arguments.chemistries:
        left = pd.DataFrame([score(Campaign(name, index)) for index in range(arguments.campaigns)])
        first = left.iloc[:, 0]
        print(f"\n{name}: the misjudged area, and that over the first row's, with its range over the campaigns")
        for label, own in left.items():
            shares = f"{own.mean() / first.mean():.3f} ({(own / first).min():.3f} to {(own / first).max():.3f})"
            print(f"| {label} | {own.mean():.2%} | {shares} |")


if __name__ == "__main__":
    main()
