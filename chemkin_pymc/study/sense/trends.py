"""Values that break their run's course: a misplaced decimal point, or samples or columns that changed places."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.bounds import may_run_backward, stoichiometry
from chemkin_pymc.study.sense.amounts import measured_values
from chemkin_pymc.study.tables.marked_rows import exclusion_line
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

# A step must pass all three, so that neither even noise nor noise that grows with the level raises an alarm.
_NOISE_MULTIPLE = 7
_LEAST_RATIO = 1.6
_LEAST_SHARE_OF_RANGE = 0.1
_FEWEST_RESIDUALS = 5
_MOST_REPORTED = 5
_MAD_TO_SD = 1.4826


def trend_findings(study: "Study", table: Table, explained: set[tuple[int, int]]) -> Iterator[Finding]:
    observations, values = study.observations, measured_values(study)
    order = np.lexsort((observations.time, observations.run))
    runs = np.split(order, np.flatnonzero(np.diff(observations.run[order])) + 1)
    found: list[Finding] = []
    for column, response in enumerate(study.responses):
        y = values[:, column].copy()
        y[[row for row, other in explained if other == column]] = np.nan
        series = [rows[np.isfinite(y[rows])] for rows in runs]
        if (noise := _noise(observations.time, y, series)) is None:
            continue
        stated = np.nan_to_num(observations.known_sd[:, column]) * (np.abs(y) if response.log else 1)
        margin = _NOISE_MULTIPLE * np.fmax(noise, stated)
        typical, least_step = (
            np.nanmedian(np.abs(y)),
            np.fmax(margin, _LEAST_SHARE_OF_RANGE * np.ptp(y[np.isfinite(y)])),
        )
        half_margin = margin / 2
        direction = _direction(study, response.name)
        with np.errstate(all="ignore"):
            spread = _noise(
                observations.time,
                np.log(np.where(y > 0, y, np.nan)),
                [rows[y[rows] > typical] for rows in series],
            )
        ratio = max(_LEAST_RATIO, np.exp(_NOISE_MULTIPLE / 2 * (spread or 0)))
        for rows in series:
            spikes = [] if study.scheme.feeds else _decimal_slips(observations.time, y, rows, half_margin)
            found += [_decimal_finding(table, response.name, y, rows, row) for row in spikes]
            rest = rows[~np.isin(rows, spikes)]
            if direction:
                found += _against_the_scheme(study, table, response.name, y, rest, direction, least_step, ratio)
    yield from found[:_MOST_REPORTED]
    if len(found) > _MOST_REPORTED:
        places = "; ".join(finding.place for finding in found[_MOST_REPORTED:][:20])
        yield warning(
            "against-scheme",
            f"More values break their run's course in the same ways: {places}.",
            remedy="Check the scheme and the headers.",
        )


def _noise(time: np.ndarray, y: np.ndarray, series: list[np.ndarray]) -> float | None:
    """A robust s.d., from how far each value lies from the line or the exponential through its neighbours."""
    residuals = []
    for rows in (rows for rows in series if len(rows) > 2):
        t, v = time[rows], y[rows]
        span = t[2:] - t[:-2]
        weight = np.divide(t[2:] - t[1:-1], span, out=np.full(len(span), 0.5), where=span > 0)
        scale = np.sqrt(1 + weight**2 + (1 - weight) ** 2)
        straight = weight * v[:-2] + (1 - weight) * v[2:]
        curved = np.abs(v[:-2]) ** weight * np.abs(v[2:]) ** (1 - weight)
        residuals += (np.abs([straight - v[1:-1], curved - v[1:-1]]) / scale).T.tolist()
    return _MAD_TO_SD * float(np.median(residuals, axis=0).min()) if len(residuals) >= _FEWEST_RESIDUALS else None


def _decimal_slips(time: np.ndarray, y: np.ndarray, rows: np.ndarray, margin: np.ndarray) -> list[int]:
    """Values far from both neighbours, that would lie between them with the decimal point moved."""
    if len(rows) < 5:
        return []
    middle = y[rows[1:-1]]
    low, high = np.minimum(y[rows[:-2]], y[rows[2:]]), np.maximum(y[rows[:-2]], y[rows[2:]])
    is_far = ((middle > 4 * high) | (4 * middle < low)) & (np.maximum(middle - high, low - middle) > margin[rows[1:-1]])
    fits = np.any(
        [(0.7 * low < middle * shift) & (middle * shift < 1.3 * high) for shift in (1e-3, 0.01, 0.1, 10, 100, 1e3)],
        axis=0,
    )
    # Between two small values a large one may be an intermediate's peak, unless its neighbours are close in time.
    is_close = time[rows[2:]] < 4 * time[rows[:-2]]
    return rows[1:-1][is_far & fits & (low > margin[rows[1:-1]]) & (is_close | (middle < low))].tolist()


def _decimal_finding(table: Table, name: str, y: np.ndarray, rows: np.ndarray, row: int) -> Finding:
    position = rows.tolist().index(row)
    text = f"{name} is {y[row]:g}, between values of {y[rows[position - 1]]:g} and {y[rows[position + 1]]:g}."
    remedy = f"Check the decimal point. To leave it out, {exclusion_line(table, [row], name)}."
    return warning("decimal-point", text, table.row_name(row, name), remedy)


def _direction(study: "Study", response: str) -> int:
    """-1 if the scheme lets the response only fall, 1 if only rise, and else 0."""
    scheme = study.scheme
    factor, formula = scheme.responses[response].as_coeff_Mul()
    is_diluted = any(feed.volume != 0 for feed in scheme.feeds)
    for name, changes in zip(scheme.species, stoichiometry(scheme), strict=True):
        is_concentration = formula == symbols.concentration(name)
        if (
            factor > 0
            and (is_concentration or formula == symbols.amount(name))
            and not may_run_backward(scheme)[changes != 0].any()
        ):
            if (changes <= 0).all() and not any(name in feed.amounts for feed in scheme.feeds):
                return -1
            if (changes >= 0).all() and not (is_concentration and is_diluted):
                return 1
    return 0


def _against_the_scheme(
    study: "Study",
    table: Table,
    name: str,
    y: np.ndarray,
    rows: np.ndarray,
    direction: int,
    margin: np.ndarray,
    ratio: float,
) -> list[Finding]:
    time = study.observations.time
    rows = rows[::-direction]  # In this order the values may only fall.
    if len(rows) < 2:
        return []
    lowest = np.minimum.accumulate(y[rows])
    at_lowest = np.maximum.accumulate(np.where(y[rows] == lowest, np.arange(len(rows)), 0))
    earlier = rows[at_lowest]
    is_wrong = (
        (y[rows] - lowest > np.maximum(margin[rows], margin[earlier]))
        & (y[rows] > ratio * lowest)
        & (time[rows] != time[earlier])
    )
    if not is_wrong.any():
        return []
    worst = int(np.where(is_wrong, y[rows] - lowest, 0).argmax())
    first, second = sorted((int(earlier[worst]), int(rows[worst])), key=time.__getitem__)
    verb, cause = (
        ("rises", "nothing in the scheme makes it") if direction < 0 else ("falls", "nothing in the scheme uses it up")
    )
    text = f"{name} {verb} from {y[first]:g} to {y[second]:g}, though {cause}."
    run = study.observations.run_names[study.observations.run[first]]
    if is_wrong.sum() > 2 or worst - at_lowest[worst] > 2:
        remedy = "Check that this run's columns are under the right headers, and that the scheme has all the steps."
        if table.runs:
            remedy += f' To leave the run out, set exclude = ["run {run}"] under [data].'
        return [warning("against-scheme", text, f"run {run} ({table.rows_named([first, second], name)})", remedy)]
    remedy = (
        f"Check whether the samples changed places, or a value was mistyped. To leave them out, "
        f"{exclusion_line(table, [first, second], name)}."
    )
    return [warning("against-scheme", text, table.rows_named([first, second], name), remedy)]
