"""What to run next, what that would bring, and whether new batches bear a fit out."""

from chemkin_pymc.experiments.confirmation import Confirmation, confirm
from chemkin_pymc.experiments.outlook import Outlook
from chemkin_pymc.experiments.suggestion import suggest

__all__ = ["Confirmation", "Outlook", "confirm", "suggest"]
