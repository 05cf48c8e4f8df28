"""What the trace shows about the fit: how much the data taught about each parameter, and what they left unexplained."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from chemkin_pymc.arrays import Floats
from chemkin_pymc.results.convergence import scalar_series
from chemkin_pymc.results.fit import Fit
from chemkin_pymc.results.posterior_checks import LIKELY, gross_error_probabilities

UNIDENTIFIED_WIDTH, WEAK_WIDTH, WEAK_FACTOR = 0.75, 0.4, 10.0
TIED_CORRELATION = 0.95
DISCREPANCY_DRAWS = 300


@dataclass(frozen=True, eq=False)
class Quantity:
    """One scalar of the posterior."""

    label: str
    draws: Floats
    """(chain, draw)"""
    prior_draws: Floats | None

    @property
    def log(self) -> bool:
        """Whether it is positive and spread over decades, so that its logarithm is the natural scale to judge it on."""
        values = self.draws.ravel() if self.prior_draws is None else self.prior_draws
        if min(values.min(), self.draws.min()) <= 0:
            return False
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
        return bool(high - middle > 1.5 * (middle - low))

    def scaled(self, values: Floats) -> Floats:
        return np.log(values) if self.log else values

    @property
    def width_left(self) -> float | None:
        """The width of the posterior's 90% interval as a share of the prior's."""
        if self.prior_draws is None:
            return None
        after, before = (
            np.ptp(np.quantile(self.scaled(each), [0.05, 0.95])) for each in (self.draws, self.prior_draws)
        )
        return float(after / before) if before > 0 else None

    @property
    def identification(self) -> str:
        """ "yes", "weakly" or "no"; "unknown" where there are no prior draws to compare with."""
        low, high = np.quantile(self.draws, [0.05, 0.95])
        width = self.width_left
        if width is not None and width > UNIDENTIFIED_WIDTH:
            return "no"
        if (width is not None and width > WEAK_WIDTH) or (self.log and high > WEAK_FACTOR * low):
            return "weakly"
        return "unknown" if width is None else "yes"

    @property
    def defies_prior(self) -> bool:
        """Whether most of the posterior lies beyond 99% of the prior, on one side."""
        return self.prior_draws is not None and not 0.01 <= np.mean(self.prior_draws < np.median(self.draws)) <= 0.99


def varying_parameters(fit: Fit) -> list[str]:
    """The scheme's, but for any that the model held fixed."""
    drawn = fit.trace["posterior"].dataset
    return [name for name in fit.study.scheme.parameters if fit.follows_from_study or np.ptp(drawn[name].values)]


def quantities(fit: Fit) -> dict[str, Quantity]:
    """Every scalar that varies, the scheme's parameters first."""
    parameters = varying_parameters(fit)
    posterior = dict(zip(*scalar_series(fit.trace["posterior"].to_dataset(), estimated=parameters), strict=True))
    prior = {}
    if "prior" in fit.trace.children:
        labels, series = scalar_series(fit.trace["prior"].to_dataset())
        prior = {label: values[np.isfinite(values)] for label, values in zip(labels, series, strict=True)}
    return {
        label: Quantity(label, posterior[label], prior.get(label)) for label in dict.fromkeys([*parameters, *posterior])
    }


def rank_correlations(fit: Fit) -> pd.DataFrame:
    """Spearman's, between the scheme's parameters."""
    posterior = fit.trace["posterior"].dataset
    return pd.DataFrame({name: posterior[name].values.ravel() for name in varying_parameters(fit)}).corr("spearman")


def tied_pairs(fit: Fit) -> list[tuple[str, str]]:
    """Parameters that the data fix in combination far better than apart."""
    matrix = rank_correlations(fit)
    return [(one, other) for one, other in combinations(matrix, 2) if abs(matrix.loc[one, other]) > TIED_CORRELATION]


def residual_table(fit: Fit) -> pd.DataFrame:
    """For each cell with data: (value or limit - predictive mean) / predictive s.d., on the modelled scale."""
    observed = fit.trace["observed_data"].dataset["y"]
    replicates = fit.trace["posterior_predictive"].dataset["y"].values.reshape(-1, observed.size)
    replicates = replicates[:: max(1, len(replicates) // 1000)].astype(float)
    low, high = np.quantile(replicates, [0.025, 0.975], axis=0, method="weibull")
    table = pd.DataFrame({name: observed[name].values for name in ("run", "response", "time", "is_censored")})
    observations, names = fit.study.observations, [response.name for response in fit.study.responses]
    cells = observed["row_of_cell"].values, table["response"].map(names.index).to_numpy()
    return table.assign(
        residual=(observed.values - replicates.mean(axis=0)) / np.maximum(replicates.std(axis=0), 1e-300),
        inside=(low <= observed.values) & (observed.values <= high),
        above_limit=np.isfinite(observations.lower[cells]),
        is_gross_error=gross_error_probabilities(fit)[cells] >= LIKELY,
        place=list(map(observations.place, cells[0], table["response"])),
    )


def discrepancy_and_noise(fit: Fit) -> tuple[Floats, Floats]:
    """Draws of what the discrepancy adds to each cell, (draw, row, response), and each response's typical noise s.d."""
    terms, draws = fit.terms, fit.draws().thin(DISCREPANCY_DRAWS)
    middle = np.tile(terms.cells.spread[0], (len(draws), 1, 1))
    return terms.true_values(draws.values, 0.0), np.sqrt(terms.noise.new_variance(draws.values, middle))


def trending_responses(residuals: pd.DataFrame) -> list[str]:
    """Those whose residuals follow one another in time within a run: lag-one correlation over 0.4 and three s.e."""
    found = []
    for name, cells in residuals[~residuals["is_censored"]].groupby("response", sort=False):
        series = cells.sort_values("time", kind="stable").groupby("run")["residual"]
        products = (series.shift(0) * series.shift(1)).dropna()
        if len(products) and products.mean() / (cells["residual"] ** 2).mean() > max(0.4, 3 / len(products) ** 0.5):
            found.append(str(name))
    return found
