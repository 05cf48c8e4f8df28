"""The calibration benchmark's tables and figures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.calibration_studies import ARMS

RANKED_DRAWS = 19
EDGES = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1])
SHARES = np.arange(1, RANKED_DRAWS + 1) / (RANKED_DRAWS + 1)
SIMULATIONS = 100_000


def least_tail(cumulative, studies):
    """The least likely point of a rank ECDF, as a binomial tail probability."""
    counts = np.arange(studies + 1)[:, None]
    tails = np.minimum(stats.binom.cdf(counts, studies, SHARES), stats.binom.sf(counts - 1, studies, SHARES))
    return tails[cumulative, np.arange(RANKED_DRAWS)].min(axis=-1)


def uniformity(ranks):
    """Each quantity's ECDF and p-value, and a band that holds all the ECDFs at once at least 95% of the time."""
    studies, bins = len(ranks), RANKED_DRAWS + 1
    uniform = np.random.default_rng(0).multinomial(studies, np.full(bins, 1 / bins), SIMULATIONS)
    chance = least_tail(uniform.cumsum(axis=1)[:, :-1], studies)
    cumulative = {name: np.bincount(ranks[name], minlength=bins).cumsum()[:-1] for name in ranks}
    p_values = pd.Series({name: np.mean(chance <= least_tail(each, studies)) for name, each in cumulative.items()})
    tail = np.quantile(chance, 0.05 / len(cumulative))
    band = stats.binom.ppf([[tail], [1 - tail]], studies, SHARES) / studies
    return pd.DataFrame(cumulative, index=SHARES) / studies, p_values, band


def reliability(stated, true):
    """By bin of stated probability, from arrays of (study, point). Points of one study share its errors, so the
    standard error is that of a ratio of sums over studies."""
    bins, rows = np.digitize(stated, EDGES[1:-1]), {}
    for index in np.unique(bins):
        inside = bins == index
        counts, gaps = inside.sum(axis=1), ((true - stated) * inside).sum(axis=1)
        gap, studies = gaps.sum() / counts.sum(), np.count_nonzero(counts)
        variance = np.sum((gaps - gap * counts) ** 2) * studies / (studies - 1) if studies > 1 else np.nan
        rows[f"{EDGES[index]:g} to {EDGES[index + 1]:g}"] = {
            "stated": stated[inside].mean(),
            "true": true[inside].mean(),
            "gap": gap,
            "se": np.sqrt(variance) / counts.sum(),
            "points": counts.sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def print_table(corner, rows):
    """`rows` holds each row's cells by heading."""
    table = pd.DataFrame.from_dict(rows, orient="index").fillna("")
    lines = [[corner, *table], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print("".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines))


def overview(results, curve):
    stated, true = np.vstack(results["stated"]), np.vstack(results["true"])
    best = np.arange(len(stated)), stated.argmax(axis=1)
    worst = curve.loc[curve["gap"].abs().idxmax()]
    return {
        "Studies": len(results),
        "Mean gap": f"{np.average(curve['gap'].abs(), weights=curve['points']):.3f}",
        "Largest gap": f"{worst['gap']:+.3f} ± {worst['se']:.3f}",
        "Best point: stated": f"{stated[best].mean():.3f}",
        "Best point: gap": f"{(true - stated)[best].mean():+.3f} ± {stats.sem((true - stated)[best]):.3f}",
        "95% intervals hold": f"{results['coverage'].mean():.3f} ± {results['coverage'].sem():.3f}",
    }


def draw_ranks(ecdfs, p_values, band):
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    panels = figure.subplots(4, 4, sharex=True, sharey=True).ravel()
    for axes, name in zip(panels, ecdfs, strict=True):
        axes.fill_between([0, *SHARES, 1], *np.pad(band - SHARES, ((0, 0), (1, 1))), color="0.88")
        axes.plot([0, *SHARES, 1], np.pad(ecdfs[name] - SHARES, 1))
        axes.set_title(f"{name} (p = {p_values[name]:.2f})", fontsize=9)
    figure.supxlabel("Rank of the true value among the draws, as a share")
    figure.supylabel("ECDF minus the uniform's")
    return figure


def draw_reliability(curves):
    figure = Figure(figsize=(8, 7.5), layout="constrained")
    for axes, (title, curve) in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, curves.items(), strict=False):
        axes.fill_between([0, 1], [-0.03, 0.97], [0.03, 1.03], color="0.88", label="Within 0.03")
        axes.errorbar(curve["stated"], curve["true"], 2 * curve["se"], fmt="o-", capsize=3, label="± 2 s.e.")
        axes.set(title=title, xlim=(0, 1), ylim=(0, 1))
    figure.axes[0].legend(loc="upper left", frameon=False)
    figure.supxlabel("Stated probability")
    figure.supylabel("True pass rate")
    return figure


def summarize(results, folder=None):
    arms = dict(list(pd.DataFrame(results).groupby("arm")))
    arms = {ARMS[arm].title: arms[arm] for arm in ARMS if arm in arms}
    curves = {title: reliability(np.vstack(each["stated"]), np.vstack(each["true"])) for title, each in arms.items()}
    print_table("Arm", {title: overview(arms[title], curve) for title, curve in curves.items()})
    gaps = {title: curve.apply("{0.gap:+.3f} ± {0.se:.3f}".format, axis=1) for title, curve in curves.items()}
    print_table("Stated", pd.DataFrame(gaps).to_dict("index"))

    ranks = {title: pd.DataFrame(list(each["ranks"])) for title, each in arms.items()}
    tests = {title: uniformity(each) for title, each in ranks.items() if not each.empty}
    for title, (_, p_values, _) in tests.items():
        listed = ", ".join(f"{name} {value:.3f}" for name, value in p_values.sort_values().items())
        print(f"{title}: {np.sum(p_values < 0.05 / len(p_values))} of {len(p_values)} ECDFs leave the band. {listed}\n")
    for title, each in arms.items():
        print(
            f"{title}: {each['censored'].mean():.1f} censored cells and {each['seconds'].mean():.1f} CPU s a study; "
            f"largest R-hat has median {each['r_hat'].median():.3f}, and is over 1.2 in {np.sum(each['r_hat'] > 1.2)}."
        )
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        draw_ranks(*tests[ARMS["right"].title]).savefig(folder / "calibration-ranks.png", dpi=90)
        draw_reliability(curves).savefig(folder / "calibration-reliability.png", dpi=90)
