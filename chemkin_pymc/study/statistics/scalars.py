"""Priors of the positive quantities in the statistical sections: one for all, or a table of them by name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.wording import listed, located, suggestion
from chemkin_pymc.study.statistics.priors import Prior, read_covariance_prior, read_prior

type Scalar = Prior | float


def positive(value: Any) -> Scalar:
    prior = read_prior(value)
    if not isinstance(prior, Prior) and prior <= 0:
        raise InputError(f"must be above 0, got {prior:g}.")
    return prior


def optional[T](key: str, value: Any, read: Callable[[Any], T]) -> T | None:
    with located(key):
        return None if value is None else read(value)


def is_table_of_priors(value: Any) -> bool:
    return isinstance(value, dict) and not {"dist", "between"} & set(value)


def by_response[T](keys: Mapping[str, Any], responses: Sequence[str], read: Callable[[Any], T]) -> dict[str, T]:
    """The entries that are given, in the order of the responses."""
    for name in keys:
        if name not in responses:
            raise InputError(f"'{name}' is not a response.{suggestion(name, [*responses, 'dist', 'between'])}")
    found = {}
    for name in filter(keys.__contains__, responses):
        with located(name):
            found[name] = read(keys[name])
    return found


def read_spread(
    section: str, sd: Any, covariance: Any, responses: Sequence[str]
) -> tuple[Scalar | Mapping[str, Scalar] | None, Prior | None]:
    """A section's `sd` and `covariance`, of which at most one is given."""

    def read_sd(value: Any) -> Scalar | Mapping[str, Scalar]:
        if isinstance(value, str) and section == "noise":
            raise InputError(
                f'expected a prior or a number. If {value} is a column, set sd_column = "{value}" for its response '
                "under [responses] instead."
            )
        if not is_table_of_priors(value):
            return positive(value)
        found = by_response(value, responses, positive)
        if missing := [name for name in responses if name not in found]:
            raise InputError(f"no s.d. is given for {listed(missing)}. Give one for every response, or one for all.")
        return found

    if sd is not None and covariance is not None:
        raise InputError(f"{section}: sd and covariance are two priors for the same thing. Keep one.")
    return (
        optional(f"{section}.sd", sd, read_sd),
        optional(f"{section}.covariance", covariance, lambda value: read_covariance_prior(value, responses)),
    )


def stated_priors(key: str, value: object) -> Iterator[tuple[str, Prior]]:
    """Each prior in a key's value, with its full key."""
    if isinstance(value, Prior):
        yield key, value
    elif isinstance(value, Mapping):
        yield from ((f"{key}.{name}", item) for name, item in value.items() if isinstance(item, Prior))
