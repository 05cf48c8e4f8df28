"""A scheme's logs, packed for the native driver.

The words say where each logged run's rows start, run 0 having no logs, and the rows follow. A row is the time from
which it holds and then, for each log, the `LogPiece` that the generated code reads.
"""

import numpy as np

from chemkin_pymc.study.chemistry.scheme import Readings, Scheme

PIECE_WORDS = 3


def pack_logs(scheme: Scheme) -> tuple[np.ndarray, int]:
    """The table, and the most breaks that it adds to a run."""
    if not scheme.logs:
        return np.zeros(1, np.int64), 0
    by_run = [((),) * len(scheme.logs), *zip(*(log.runs for log in scheme.logs), strict=True)]
    blocks = [_rows(logs) for logs in by_run]
    starts = len(blocks) + 1 + np.cumsum([0, *(block.size for block in blocks)])
    words = np.concatenate([starts, np.concatenate(blocks).ravel().view(np.int64)])
    return words, max(map(len, blocks)) - 1


def _rows(logs: tuple[Readings, ...]) -> np.ndarray:
    times = np.unique([0.0, *(time for readings in logs for time, _ in readings if time > 0)])
    columns = [times]
    for readings in logs:
        corners = np.array(readings or [(0.0, 0.0)])
        values = np.interp(times, corners[:, 0], corners[:, 1])
        slopes = np.append(np.diff(values) / np.diff(times), 0.0)
        columns += [np.full(len(times), 0.0 if readings else 1.0), values - slopes * times, slopes]
    return np.column_stack(columns)
