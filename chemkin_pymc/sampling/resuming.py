"""Whether the work in a folder may be carried on."""

from dataclasses import replace
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.results.fit import Fit, load_fit
from chemkin_pymc.results.storage import Folder
from chemkin_pymc.sampling.runner.progress import Progress, load_checkpoint


def earlier_work(folder: Folder) -> tuple[Progress | Fit | None, dict[str, Any] | None]:
    """What the folder holds, and what that was a fit of."""
    if folder.checkpoint.exists():
        return load_checkpoint(folder.checkpoint)
    if folder.manifest.exists():
        finished = load_fit(folder.path)
        return finished, finished.provenance
    return None, None


def work_to_resume(
    folder: Folder, saved: Progress | Fit, earlier: dict[str, Any], now: dict[str, Any]
) -> Progress | Fit | None:
    """The finished fit, or the progress to go on from, or None to start again. Only the cap on draws may differ."""
    if isinstance(saved, Fit) and "model" not in earlier:  # Saved-fit format 1 said only whether there was one.
        earlier = earlier | {"model": now["model"] if saved.follows_from_study == (now["model"] is None) else "unknown"}
    changes = ["the study or its data"] if earlier["study"] != now["study"] else []
    changes += ["the model, or its terms"] if earlier.get("model") != now["model"] and not changes else []
    for group in ("options",) if isinstance(saved, Fit) else ("options", "versions"):
        changes += [
            f"{name} (it was {earlier[group].get(name)}, and is now {value})"
            for name, value in now[group].items()
            if earlier[group].get(name) != value and name != "max_draws"
        ]
    if changes:
        raise InputError(
            f"Cannot resume the fit in {folder.path}, as this has changed: {'; '.join(changes)}. Undo the change, or "
            "start again with --force in place of --resume."
        )
    cap = now["options"]["max_draws"]
    if earlier["options"].get("max_draws") == cap:
        return saved
    if isinstance(saved, Progress):
        return replace(saved, finished=False)
    if saved.converged or (cap is not None and cap <= earlier.get("iterations", {}).get("sampling", 0)):
        return saved
    if not folder.unconverged_state.exists():
        return None
    progress, identity = load_checkpoint(folder.unconverged_state)
    return replace(progress, finished=False, next_check=0) if identity["versions"] == now["versions"] else None
