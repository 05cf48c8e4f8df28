"""The process that is predicted, where it goes beyond what was fitted: a plant, and computed responses."""

from chemkin_pymc.model.process.batch import Process, ProcessBatch
from chemkin_pymc.model.process.findings import process_findings

__all__ = ["Process", "ProcessBatch", "process_findings"]
