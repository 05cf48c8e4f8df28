"""Do suggested runs leave less of the design space misjudged than space-filling or D-optimal ones?

Usage: python -m benchmarks.campaigns RESULTS.jsonl [--campaigns N] [--chemistries ...] [--format 1|2]

Each simulated campaign starts from three space-filling runs, and then adds three more by each strategy in turn. It adds
a line to RESULTS.jsonl, and a Markdown table is printed at the end. A stopped run carries on.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration import read_results
from benchmarks.campaigns.processes import CHEMISTRIES, Campaign


def run_campaign(name, index, study_format):
    started, campaign = time.process_time(), Campaign(name, index, study_format)
    process, fit = campaign.process, campaign.fit()
    record = {"chemistry": name, "index": index, "format": study_format, "passing": process.passes.mean()}
    record["before"], sheets = process.misjudged(fit), campaign.suggested(fit)
    r_hats = [fit.summary()["r_hat"].max()]
    for strategy, sheet in (sheets | {"space-filling": campaign.space_filling}).items():
        fit = campaign.fit(sheet)
        record[strategy] = process.misjudged(fit)
        r_hats.append(fit.summary()["r_hat"].max())
    said = sheets["design-space"].attrs
    record |= {"goal": said["goal"], "doubt": said.get("doubt", 0.0), "r_hat": max(r_hats)}
    return record | {"forecast": record["doubt"] * said["share_left"], "seconds": time.process_time() - started}


def ratio(table, top, bottom):
    """Of the means, with a 90% bootstrap interval."""
    rows = np.random.default_rng(0).integers(len(table), size=(4000, len(table)))
    low, high = np.quantile(table[top].to_numpy()[rows].sum(1) / table[bottom].to_numpy()[rows].sum(1), [0.05, 0.95])
    return f"{table[top].sum() / table[bottom].sum():.2f} ({low:.2f} to {high:.2f})"


def summary(results):
    parts = dict(list(results.groupby("chemistry", sort=False))) | {"all": results}
    rows = {
        "Campaigns": lambda table: len(table),
        "... in which `suggest` aimed at the design space": lambda table: sum(table["goal"] == "design-space"),
        "Misjudged after three runs": lambda table: f"{table['before'].mean():.2%}",
        "... as `suggest` estimated it": lambda table: f"{table['doubt'].mean():.2%}",
        "After three more: suggested": lambda table: f"{table['design-space'].mean():.2%}",
        "... as `suggest` forecast it": lambda table: f"{table['forecast'].mean():.2%}",
        "After three more: D-optimal": lambda table: f"{table['parameters'].mean():.2%}",
        "After three more: space-filling": lambda table: f"{table['space-filling'].mean():.2%}",
        "Suggested over space-filling": lambda table: ratio(table, "design-space", "space-filling"),
        "Suggested over D-optimal": lambda table: ratio(table, "design-space", "parameters"),
        "Share left, forecast": lambda table: ratio(table, "forecast", "doubt"),
        "Share left, got": lambda table: ratio(table, "design-space", "before"),
    }
    lines = [["", *parts], ["---"] * (1 + len(parts))]
    lines += [[label, *(str(row(table)) for table in parts.values())] for label, row in rows.items()]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    return f"{table}\n\nWorst R-hat {results['r_hat'].max():.3f}; {results['seconds'].sum():.0f} CPU seconds."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--campaigns", type=int, default=15, help="for each chemistry")
    parser.add_argument("--chemistries", nargs="+", default=list(CHEMISTRIES), choices=list(CHEMISTRIES))
    parser.add_argument("--format", type=int, default=1, choices=[1, 2], help="of the studies")
    arguments = parser.parse_args()

    def results():
        return [each for each in read_results(arguments.results) if each["format"] == arguments.format]

    done = {(each["chemistry"], each["index"]) for each in results()}
    for index in range(arguments.campaigns):
        for name in (name for name in arguments.chemistries if (name, index) not in done):
            line = json.dumps(run_campaign(name, index, arguments.format))
            with arguments.results.open("a") as file:
                print(line, file=file)
    print(summary(pd.DataFrame(results())))


if __name__ == "__main__":
    main()
