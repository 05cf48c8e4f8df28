"""What `fit` was asked to fit: a study, with the priors, terms or model that came with it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pymc as pm

from chemkin_pymc.errors import InputError
from chemkin_pymc.model.declaration import declare_model, split_priors
from chemkin_pymc.model.identity import model_fingerprint, why_not_of_terms
from chemkin_pymc.model.terms import NoiseTerm, Terms
from chemkin_pymc.study import Study


class Request:
    def __init__(
        self,
        study: Study,
        priors: Mapping[str, Any] | None,
        terms: Sequence[NoiseTerm],
        model: pm.Model | None,
        engine: str | None,
    ) -> None:
        if not isinstance(study, Study):
            raise InputError(f"fit needs a Study, not {type(study).__name__}. Read a study file with load_study.")
        if model is not None and not isinstance(model, pm.Model):
            raise InputError(f"model must be a PyMC model, not {type(model).__name__}. Make one with build_model.")
        if model is not None and priors:
            raise InputError("Give priors or model, not both: pass the priors to build_model.")
        plain, expressions = split_priors(priors or getattr(model, "swapped_priors", {}))
        own = terms or getattr(getattr(model, "terms", None), "own", ())
        self.terms = Terms(study.with_priors(plain) if plain else study, own)
        self.engine = engine or getattr(model, "engine", None)
        self._given = self._build(expressions) if expressions else model

    def _build(self, priors: Mapping[str, Any] | None = None) -> pm.Model:
        return declare_model(self.terms, priors, engine=self.engine)

    @cached_property
    def model(self) -> pm.Model:
        return self._build() if self._given is None else self._given

    @cached_property
    def _fingerprint(self) -> str:
        return model_fingerprint(self.model)

    @cached_property
    def is_changed(self) -> bool:
        """Whether the model is another than the study and the terms give."""
        return self._given is not None and self._fingerprint != model_fingerprint(self._build())

    @cached_property
    def unknown_likelihood(self) -> str | None:
        """Why the terms do not describe the model's data, if they do not."""
        reason = why_not_of_terms(self.terms, self.model, self.engine) if self.is_changed else None
        if reason and getattr(self.model, "study", self.terms.study).fingerprint != self.terms.study.fingerprint:
            raise InputError("This model's likelihood is not the study's: it was built from another. Pass that study.")
        return reason

    @property
    def identity(self) -> dict[str, Any]:
        """All that a resumed fit must share with the work that it carries on."""
        return {
            "study": self.terms.study.fingerprint,
            "model": self._fingerprint if self.is_changed or self.terms.own else None,
            "terms": [type(each).__name__ for each in self.terms.own],
        }
