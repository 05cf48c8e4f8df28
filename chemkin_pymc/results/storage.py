"""A fit's folder: its files, its format number and its lock."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import filelock
import xarray as xr

from chemkin_pymc.errors import InputError
from chemkin_pymc.files import write_atomically
from chemkin_pymc.findings import Finding, Severity, note, warning
from chemkin_pymc.study import Study

FORMAT = 2
"""2 added the typed findings, and in the provenance the route, the model's fingerprint and the user's terms."""
DERIVED = ("optimum.json", "ranges.json", "report.html", "explore.html", "map_*.csv", "map_*.png")
"""What the commands work out from a fit. A new fit removes them, as they would look like its own."""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _digest_of_study(document: Any) -> str:
    """Of the content, not the file, so that a change of line endings on the way is no damage."""
    return _digest(json.dumps(document).encode())


_FORMAT_1_WARNINGS = {
    "The posterior has": "several-modes",
    "The priors' curves miss the data": "priors-miss-data",
    "The solve fails for": "prior-solves-fail",
    "solves failed after warm-up": "failed-solves",
    "The priors are those of the model": "own-model",
    "rho is so small": "white-share-is-noise",
}


def _findings(manifest: dict[str, Any]) -> tuple[Finding, ...]:
    """Format 1 held only their words."""
    if manifest["format"] >= 2:
        return tuple(Finding(**each | {"severity": Severity(each["severity"])}) for each in manifest["findings"])
    codes = [
        next((code for words, code in _FORMAT_1_WARNINGS.items() if words in text), None) for text in manifest["notes"]
    ]
    return tuple(
        warning(code, text) if code else note("sampler", text)
        for code, text in zip(codes, manifest["notes"], strict=True)
    )


def _without_cluster() -> AbstractContextManager[Any]:
    """Under a default Dask client xarray takes a lock on the cluster, which fails for a file in memory."""
    return sys.modules["dask"].config.set(scheduler="synchronous") if "distributed" in sys.modules else nullcontext()


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.manifest, self.checkpoint = self.path / "fit.json", self.path / "checkpoint.npz"
        self.unconverged_state = self.path / "chains.npz"
        """Where the chains of a fit that gave up stood, for a higher cap to carry on from."""
        self._study, self._trace = self.path / "study.json", self.path / "posterior.nc"
        self._lock = filelock.FileLock(self.path / ".lock", blocking=False)

    def require_unused(self, force: bool) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder for the fit.")
        if force:
            return
        if self.checkpoint.exists():
            raise InputError(
                f"{self.path} holds an unfinished fit. Carry on with --resume, or start again with --force."
            )
        for file in (self.manifest, self._trace, self._study):
            if file.exists():
                raise InputError(f"{self.path} already holds {file.name}. Choose another folder, or pass --force.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when its holder dies, so a killed fit leaves none behind."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(f"Another fit is using {self.path}. Wait for it, or choose another folder.") from None
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}. Choose another folder.") from None
        try:
            yield
        finally:
            self._lock.release()

    def write(
        self,
        study: Study,
        trace: xr.DataTree,
        problems: Sequence[str],
        findings: Sequence[Finding],
        provenance: dict[str, Any],
    ) -> None:
        # Built in memory, since HDF5 does not report a full disk cleanly. Copied out at once, since early
        # Python 3.12 crashes if it collects a buffer together with a view of it.
        with _without_cluster():
            content = bytes(trace.to_netcdf(engine="h5netcdf"))
        document = json.loads(json.dumps(study.to_document()))
        manifest = {
            "format": FORMAT,
            "converged": not problems,
            "problems": list(problems),
            "notes": [str(finding) for finding in findings],
            "findings": [asdict(finding) for finding in findings],
            "provenance": provenance,
            "sha256": {"posterior": _digest(content), "study": _digest_of_study(document)},
        }
        # All three are written before any replaces an older file, and the manifest goes last.
        with write_atomically(self.manifest) as first:
            first.write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
            with write_atomically(self._study) as second:
                second.write_text(json.dumps(document) + "\n", encoding="utf-8")
                with write_atomically(self._trace) as third:
                    third.write_bytes(content)
                    replacing = self.manifest.exists()
        for stale in (self.checkpoint, self.unconverged_state):
            stale.unlink(missing_ok=True)
        if replacing:
            self.remove_derived()

    def remove_derived(self) -> None:
        for stale in [file for name in DERIVED for file in self.path.glob(name)]:
            stale.unlink(missing_ok=True)

    def read(self) -> tuple[Study, xr.DataTree, tuple[str, ...], tuple[Finding, ...], dict[str, Any]]:
        if not self.manifest.is_file():
            if self.checkpoint.exists():
                raise InputError(f"The fit in {self.path} is unfinished. Carry it on with `fit --resume`.")
            raise InputError(
                f"{self.path} holds no fit: {self.manifest.name} is missing. Name the --out folder of a fit."
            )
        with self._reading(self.manifest):
            manifest = json.loads(self.manifest.read_bytes())
            if manifest["format"] > FORMAT:
                raise InputError(
                    f"The fit in {self.path} has format {manifest['format']}, and this version reads up to {FORMAT}. "
                    "Upgrade chemkin-pymc."
                )
            digests, provenance = manifest["sha256"], manifest["provenance"]
            problems, findings = tuple(manifest["problems"]), _findings(manifest)
            if manifest["format"] < 1 or not {"seed", "engine"} <= provenance["options"].keys():
                raise ValueError("it is not as written")
        with self._reading(self._study):
            document = json.loads(self._study.read_bytes())
            if _digest_of_study(document) != digests["study"]:
                raise ValueError("it has changed since it was saved")
        with self._reading(self._trace):
            if _digest(content := self._trace.read_bytes()) != digests["posterior"]:
                raise ValueError("it has changed since it was saved")
            with _without_cluster():
                trace = xr.load_datatree(content, engine="h5netcdf")
        return Study.from_document(document), trace, problems, findings, provenance

    @contextmanager
    def _reading(self, file: Path) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"{file} is damaged or missing ({error}). Restore it from a copy, or fit again.") from None
