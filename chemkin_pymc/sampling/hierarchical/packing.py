"""The terms' parameters as one vector."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pytensor.tensor as pt

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.posterior.priors import FUSED

type _Places = dict[str, tuple[slice, tuple[int, ...]]]


class Packed(Mapping[str, Any]):
    """By name, as views of `vector`. They are made on demand, since most of a sampler's work needs none."""

    def __init__(self, places: _Places, vector: Any) -> None:
        self._places, self.vector = places, vector

    def __getitem__(self, name: str) -> Any:
        place, shape = self._places[name]
        return self.vector[place].reshape(shape) if shape else self.vector[place.start]

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class NamedPacking:
    fused: tuple[str, ...] = (*FUSED, "variation_score", "charge_bias_score", "outlier", "outlier_share")

    def __init__(self, terms: Terms) -> None:
        self._places: _Places = {}
        self.size = 0
        for name in terms.statistical_parameters:
            shape = terms.shape(name)
            self._places[name] = slice(self.size, self.size + math.prod(shape)), shape
            self.size += math.prod(shape)

    def pack(self, named: Arrays) -> Any:
        return pt.concatenate([pt.flatten(named[name]) for name in self._places])

    def flatten(self, unpacked: Packed) -> Floats:
        return unpacked.vector

    def unpack(self, vector: Any) -> Packed:
        return Packed(self._places, vector)

    def by_name(self, vectors: Floats) -> Arrays:
        places = self._places.items()
        return {name: vectors[..., at].reshape(*vectors.shape[:-1], *shape) for name, (at, shape) in places}
