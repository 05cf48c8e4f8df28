"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from chemkin_pymc import __version__
from chemkin_pymc.cli import analyses, drafting, experiments, explorer, fitting, interchange, results, studies
from chemkin_pymc.cli.streams import BAD_INPUT, emit, prepare_streams, say, show_warning
from chemkin_pymc.errors import ChemkinWarning, ConvergenceWarning, InputError

_app = typer.Typer(
    add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "run": fitting.run,
    "init": drafting.init,
    "example": studies.example,
    "check": studies.check,
    "simulate": studies.simulate,
    "fit": fitting.fit,
    "predict": results.predict,
    "optimize": results.optimize,
    "map": results.probability_map,
    "ranges": results.ranges,
    "report": results.report,
    "explore": explorer.explore,
    "suggest": experiments.suggest,
    "confirm": experiments.confirm,
    "sensitivity": analyses.sensitivity,
    "compare": analyses.compare,
    "import": interchange.import_model,
    "export": interchange.export_model,
}
for _name, _function in _COMMANDS.items():
    _app.command(_name)(_function)


def _print_version(wanted: bool) -> None:
    if wanted:
        emit(f"chemkin-pymc {__version__}")
        raise typer.Exit


@_app.callback(no_args_is_help=True)
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From a reaction scheme and batch data to the settings most likely to meet specification.

    Results go to stdout, progress and notes to stderr. Exit 0: done. 2: bad input. 3: saved, but not converged.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit code."""
    if arguments is None:
        # The imports leave many lasting objects. Looking for garbage among them would take a tenth of a job's time.
        gc.set_threshold(50_000, 20, 100)
        atexit.register(gc.freeze)
    prepare_streams()
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("always", ChemkinWarning)
        # The commands say these themselves, in full.
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            typer.main.get_command(_app).main(arguments, prog_name="chemkin-pymc")
        except SystemExit as done:
            return int(done.code or 0)
        except InputError as error:
            say(f"Error: {error}")
            return BAD_INPUT
        except OSError as error:
            if error.filename is None:
                raise
            say(f"Error: Cannot use {error.filename}: {error.strerror}. Check the path and its permissions.")
            return BAD_INPUT
    return 0
