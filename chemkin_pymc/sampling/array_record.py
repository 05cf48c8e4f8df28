"""Typed records that cross into workers and checkpoints as named arrays."""

from dataclasses import MISSING, dataclass, fields
from typing import Any, Self, get_args

import numpy as np

from chemkin_pymc.arrays import Arrays, nest, part
from chemkin_pymc.errors import InputError


@dataclass(frozen=True)
class ArrayRecord:
    """A frozen dataclass whose fields are arrays, numbers or other such records. An optional field defaults to None."""

    def to_arrays(self) -> Arrays:
        """A nested record's entries are named "field/entry", and None is left out."""
        arrays: Arrays = {}
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), ArrayRecord):
                arrays |= nest(field.name, value.to_arrays())
            elif value is not None:
                arrays[field.name] = value
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Undoes `to_arrays`, also after a checkpoint has turned the numbers into arrays."""
        values: dict[str, Any] = {}
        for field in fields(cls):
            kind = _without_none(field.type)
            if isinstance(kind, type) and issubclass(kind, ArrayRecord) and (nested := part(field.name, arrays)):
                values[field.name] = kind.from_arrays(nested)
            elif field.name in arrays:
                values[field.name] = (kind if kind in (bool, int, float) else np.asarray)(arrays[field.name])
            elif field.default is MISSING and field.default_factory is MISSING:
                raise InputError(
                    f"The saved state of the sampler has no {field.name!r}, so another version or another sampler "
                    "wrote it. Start the fit again, with --force in place of --resume."
                )
        return cls(**values)


def _without_none(kind: Any) -> Any:
    return get_args(kind)[0] if type(None) in get_args(kind) else kind
