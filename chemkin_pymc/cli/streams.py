"""Results on standard output, everything else on standard error, and the exit codes."""

import io
import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TextIO

from chemkin_pymc.errors import ChemkinWarning, InputError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def prepare_streams() -> None:
    """Redirected results are UTF-8 whatever the locale, and no name is too unusual to print."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def _discard(stream: TextIO) -> None:
    """Python would otherwise try again to flush the stream as it exits, and complain."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def emit(text: str) -> None:
    """A reader that has had enough, such as `head`, is no error."""
    try:
        print(text.removesuffix("\n"), flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write the output: {error.strerror}. Send it somewhere else.") from None


def say(text: str) -> None:
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def remark(notes: Iterable[str] = (), cautions: Iterable[str] = ()) -> None:
    for label, texts in (("Note", notes), ("Warning", cautions)):
        for text in dict.fromkeys(texts):
            say(f"{label}: {text}")


def show(result: Any) -> None:
    """A result that has notes: those go to standard error."""
    emit(str(replace(result, notes=())))
    remark(result.notes)


def show_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any
) -> None:
    if issubclass(category, ChemkinWarning):
        remark(cautions=[str(message)])
    else:
        say(warnings.formatwarning(message, category, filename, lineno).rstrip())
