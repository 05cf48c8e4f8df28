"""A level that rises in a straight line, on which designs and their gains have closed forms."""

import numpy as np
import pandas as pd

from chemkin_pymc.study import Study
from tests.design_space.helpers import hand_fit, normal_sample

RATE, LIMIT, LONGEST = 0.01, 0.2, 40.0


def rising_fit(rate_sd=0.0005, noise_sd=0.01, batch_sd=None, response=None, count=1200, **changes):
    """With the rate normal, and with `batch_sd` (a number or draws) between batches on its log scale."""
    sections = {
        "data": pd.DataFrame({"run": [1, 1, 2, 2], "time": [5.0, 10] * 2, "P": [0.05, 0.1, 0.06, 0.11]}),
        "reactions": [{"equation": " -> P", "k": "k"}],
        "parameters": {"k": {"between": [0.001, 0.1]}},
        "responses": {"P": response or {}},
        "noise": {"times": "independent"},
        "discrepancy": {"enabled": False},
        "factors": {"time": [0, LONGEST]},
        "specification": {"P": {"max": LIMIT}},
    }
    draws = {}
    if batch_sd is not None:
        sections["variation"] = {"enabled": True, "sd": {"k": {"between": [0.001, 1]}}}
        draws["variation_sd"] = np.broadcast_to(batch_sd, count)[:, None]
    rates = RATE + rate_sd * normal_sample(count)[:, None]
    return hand_fit(Study(**sections | changes), rates, noise_sd**2 * np.eye(1), **draws)
