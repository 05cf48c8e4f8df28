"""Writing results: a file is either whole or untouched, and text in a CSV stays text."""

import errno
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chemkin_pymc.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block ends without an error."""
    target = Path(path)
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"Cannot write {target}: the disk is full. Free some space and try again.") from error
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Close any program that has it open, "
            "or choose a place you can write to."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with write_atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    """Write strict JSON, keys in their order. NaN and infinity, which JSON lacks, become null."""
    loose = json.dumps(content, default=lambda array: array.tolist())
    strict = json.loads(loose, parse_constant=lambda _: None)
    write_text(path, json.dumps(strict, indent=2, ensure_ascii=False) + "\n")


def safe_csv(table: "pd.DataFrame") -> str:
    """The table as CSV, without its index. Text that a spreadsheet would run as a formula gets a leading quote."""
    safe = table.rename(columns=_defuse)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_defuse))
    return safe.to_csv(index=False, lineterminator="\n")


def _defuse(cell: Any) -> Any:
    if not isinstance(cell, str) or _SIGNED_NUMBER.fullmatch(cell):
        return cell
    # A spreadsheet set to split at semicolons or tabs starts a new cell after one, and a new row after a return.
    return re.sub(r"(^|[;\t\n])(?=[\s\"]*[=+\-@])", r"\1'", cell.replace("\r\n", "\n").replace("\r", "\n"))
