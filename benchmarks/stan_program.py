"""A study's posterior as a Stan program and its data, written as a practised user of Stan would write it.

It covers isothermal batches under format 1's model, with no discrepancy and with noise that is independent in time.
"""

import math
from dataclasses import fields
from string import Template

import numpy as np
import sympy
from sympy.printing.c import C99CodePrinter

from chemkin_pymc.kinetics.symbolic import network
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.study import Prior
from chemkin_pymc.study.chemistry import symbols

TOLERANCE = 1e-6
"""Stan's default, and ten times as loose as that of our fits. The absolute one is this share of the least response."""
DISTRIBUTIONS = {
    ("LogNormal", "mu", "sigma"): "lognormal({mu}, {sigma})",
    ("Normal", "mu", "sigma"): "normal({mu}, {sigma})",
    ("HalfNormal", "sigma"): "normal(0, {sigma})",
    ("Exponential", "lam"): "exponential({lam})",
    ("Gamma", "alpha", "beta"): "gamma({alpha}, {beta})",
}
KNOWN_PARTS = {"species", "parameters", "settings", "steps", "initial", "volume", "delay", "responses"}
KNOWN_PARTS |= {"temperature", "reference_temperature"}

PROGRAM = Template("""\
functions {
  vector change(real time, vector amount, vector constant, data vector setting) {
    $change
  }
}
data {
  int treatments, points, responses, rows, measured, censored, by_matrix_exponential;
  array[treatments] vector[$settings] settings;
  array[treatments + 1] int first_point;
  array[points] real times;
  array[rows] int row_point;
  array[responses + 1] int first_measured;
  array[measured] int measured_point;
  vector[measured] values;
  array[censored] int censored_cell, censored_response;
  vector[censored] limits, sides;
  real relative_tolerance, absolute_tolerance;
}
parameters {
  $parameters
}
transformed parameters {
  vector[responses] noise_sd = $noise_sd;
}
model {
  array[points] vector[$species] amounts;
  matrix[points, responses] curve;
  for (t in 1:treatments) {
    vector[$constant_count] constant = $constants;
    int first = first_point[t], last = first_point[t + 1] - 1;
    while (first <= last && times[first] <= $delay) {
      amounts[first] = $start;
      first += 1;
    }
    if (first <= last) {
      $solve
    }
    for (p in first_point[t]:last) {
      vector[$species] amount = fmax(amounts[p], 0);
      curve[p] = $curve';
    }
  }
  $priors
  $likelihood
}
""")
# The start and the delay are written out, since a variable of the model block would cost sensitivities of its own.
RUNGE_KUTTA = Template("""\
amounts[first:last] = ode_rk45_tol(change, $start, $delay, times[first:last],
        relative_tolerance, absolute_tolerance, 100000, constant, settings[t]);""")
MATRIX_EXPONENTIAL = Template("""\
if (by_matrix_exponential) {
        matrix[$species, $species] rates = $rates, advance = matrix_exp(rates * (times[first] - $delay));
        real gap = times[first] - $delay;
        amounts[first] = advance * $start;
        for (p in (first + 1):last) {
          if (abs(times[p] - times[p - 1] - gap) > 1e-12 * gap) {
            gap = times[p] - times[p - 1];
            advance = matrix_exp(rates * gap);
          }
          amounts[p] = advance * amounts[p - 1];
        }
      } else """)
INDEPENDENT_NOISE = """\
for (k in 1:responses) {
    int first = first_measured[k], last = first_measured[k + 1] - 1;
    values[first:last] ~ normal(curve[measured_point[first:last], k], noise_sd[k]);
  }
  if (censored)
    target += normal_lcdf(sides .* (to_vector(curve)[censored_cell] - limits) | 0, noise_sd[censored_response]);"""
# As many rows share a covariance, their errors are whitened together.
CORRELATED_NOISE = """\
target += -rows * sum(log(diagonal(noise_chol)));
  matrix[rows, responses] errors = to_matrix(values, rows, responses) - curve[row_point];
  to_vector(mdivide_left_tri_low(noise_chol, errors')) ~ std_normal();"""


class NotExpressibleError(Exception):
    """Names what the study has and the program lacks."""


class StanProgram:
    """`text` is the program. Its `parameter_1`, `parameter_2`, ... are the scheme's, in order."""

    def __init__(self, study):
        self.study, self._terms, self._scheme = study, Terms(study), study.scheme
        if lacking := self._lacking():
            raise NotExpressibleError(", ".join(lacking))
        self._species = network.needed_species(self._scheme)
        self._amounts = [symbols.amount(name) for name in self._species]
        self._constants = {}
        self._change = self._rates_of_change()
        rates = self._change.jacobian(self._amounts)
        self.is_linear = not rates.has(symbols.TIME, *self._amounts) and all(
            each.xreplace(dict.fromkeys(self._amounts, 0)) == 0 for each in self._change
        )
        self.text = self._write(rates)

    def _lacking(self):
        scheme, noise = self._scheme, self._terms.noise.priors()
        is_whole = self.study.observations.measured.all()
        found = {
            "a discrepancy": self.study.discrepancy.enabled,
            "noise that is correlated in time": self.study.noise.times == "correlated",
            "correlated responses with no inverse-Wishart prior": "noise_correlation" in noise,
            "correlated responses with empty or censored cells": "noise_covariance" in noise and not is_whole,
            "a temperature profile": len(scheme.temperature) > 1,
            "an instantaneous step": any(step.instantaneous for step in scheme.steps),
        }
        others = [each.name for each in fields(scheme) if each.name not in KNOWN_PARTS and getattr(scheme, each.name)]
        return self._terms.beyond_kronecker() or [words for words, applies in found.items() if applies] + others

    def _in_amounts(self, formula):
        volume = self._scheme.volume
        return formula.xreplace({symbols.concentration(name): symbols.amount(name) / volume for name in self._species})

    def _constant(self, formula):
        return self._constants.setdefault(formula, sympy.Symbol(f"constant[{len(self._constants) + 1}]"))

    def _rates_of_change(self):
        """Whole rate constants are worked out before the solve: each argument that varies costs sensitivities."""
        scheme, change = self._scheme, sympy.zeros(len(self._species), 1)
        parameters = [symbols.parameter(name) for name in scheme.parameters]
        for step in scheme.steps:
            net = sympy.Matrix([network.net_change(step).get(name, 0) for name in self._species])
            if not any(net):
                continue
            rate = scheme.volume * step.rate_factor
            rate *= sympy.Mul(*(symbols.concentration(name) ** order for name, order in step.orders.items()))
            if step.activation_temperature != 0:
                coldness = 1 / scheme.temperature[0][1] - 1 / scheme.reference_temperature
                rate *= sympy.exp(-step.activation_temperature * coldness)
            rate = self._in_amounts(rate)
            fixed, varying = rate.as_independent(symbols.TIME, *self._amounts, as_Add=False)
            if fixed.has(*parameters) and not varying.has(*parameters):
                change += net * self._constant(fixed) * varying
            else:
                change += net * rate.xreplace({each: self._constant(each) for each in parameters if rate.has(each)})
        return change

    def _code(self, formula, setting="settings[t, {}]", time="times[p]"):
        scheme = self._scheme
        names = {symbols.TIME: time}
        names |= {each: f"amount[{index}]" for index, each in enumerate(self._amounts, 1)}
        names |= {symbols.setting(name): setting.format(index) for index, name in enumerate(scheme.settings, 1)}
        names |= {symbols.parameter(name): f"parameter_{index}" for index, name in enumerate(scheme.parameters, 1)}
        renamed = sympy.sympify(formula).xreplace({each: sympy.Symbol(name) for each, name in names.items()})
        return C99CodePrinter({"math_macros": {}}).doprint(renamed)

    def _vector(self, formulas, **names):
        return f"[{', '.join(self._code(each, **names) for each in formulas)}]'" if formulas else "zeros_vector(0)"

    def _write(self, rates):
        scheme, within = self._scheme, {"setting": "setting[{}]", "time": "time"}
        shared, change = sympy.cse(list(self._change), sympy.numbered_symbols("shared_"))
        lines = [f"real {name} = {self._code(formula, **within)};" for name, formula in shared]
        parts = {
            "change": "\n    ".join([*lines, f"return {self._vector(change, **within)};"]),
            "settings": len(scheme.settings),
            "species": len(self._species),
            "constant_count": len(self._constants),
            "constants": self._vector(list(self._constants)),
            "start": self._vector([scheme.initial.get(name, 0) for name in self._species]),
            "delay": "0.0" if scheme.delay == 0 else f"fmax({self._code(scheme.delay)}, 0)",
            "curve": self._vector([self._modelled(response) for response in self.study.responses]),
        }
        parts["solve"] = RUNGE_KUTTA.substitute(parts)
        if self.is_linear:
            matrix = ", ".join(self._vector(row) + "'" for row in rates.tolist())
            parts["solve"] = MATRIX_EXPONENTIAL.substitute(parts, rates=f"[{matrix}]") + parts["solve"]
        return PROGRAM.substitute(parts | self._statistics()).replace("''", "")

    def _modelled(self, response):
        natural = self._in_amounts(self._scheme.responses[response.name])
        return sympy.log(sympy.Max(natural + response.offset, response.floor)) if response.log else natural

    def _statistics(self):
        noise = self._terms.noise.priors()
        found = [
            _scalar(f"parameter_{index}", self.study.priors[name])
            for index, name in enumerate(self._scheme.parameters, 1)
        ]
        if wishart := noise.get("noise_covariance"):
            nu, chol = wishart.arguments["nu"], np.linalg.cholesky(wishart.arguments["scale"]).tolist()
            prior = f"noise_chol ~ inv_wishart_cholesky({nu}, {chol});"
            found.append(("cholesky_factor_cov[responses] noise_chol;", prior))
            sd, likelihood = "sqrt(rows_dot_self(noise_chol))", CORRELATED_NOISE
        else:
            names = [f"sd_{index + 1}" for index in range(len(noise))]
            found += map(_scalar, names, noise.values())
            sd = "rep_vector(sd_1, responses)" if len(names) == 1 else f"[{', '.join(names)}]'"
            likelihood = INDEPENDENT_NOISE
        parameters, priors = ("\n  ".join(each) for each in zip(*found, strict=True))
        return {"parameters": parameters, "priors": priors, "noise_sd": sd, "likelihood": likelihood}

    def data(self, by_matrix_exponential):
        """Stan counts from 1, and stores a matrix by columns."""
        layout, cells, responses = self._terms.layout, self._terms.cells, self.study.responses
        (_, measured_row), (response, row) = np.nonzero(cells.measured.T), np.nonzero(cells.censored.T)
        natural = [each.from_model_scale(cells.at_limits[cells.present[:, k], k]) for k, each in enumerate(responses)]
        found = {
            "treatments": len(layout.treatments),
            "points": len(layout.point_time),
            "responses": len(responses),
            "rows": len(layout.row_point),
            "measured": len(measured_row),
            "censored": len(row),
            "by_matrix_exponential": int(by_matrix_exponential),
            "settings": layout.treatments,
            "first_point": np.cumsum([1, *np.bincount(layout.point_treatment)]),
            "times": layout.point_time,
            "row_point": layout.row_point + 1,
            "first_measured": np.cumsum([1, *cells.measured.sum(axis=0)]),
            "measured_point": layout.row_point[measured_row] + 1,
            "values": cells.at_limits.T[cells.measured.T],
            "censored_cell": response * len(layout.point_time) + layout.row_point[row] + 1,
            "censored_response": response + 1,
            "limits": cells.at_limits[row, response],
            "sides": cells.side[row, response],
            "relative_tolerance": TOLERANCE,
            "absolute_tolerance": TOLERANCE * min(np.abs(each).max() for each in natural if each.any()),
        }
        return {name: np.asarray(value).tolist() for name, value in found.items()}

    def starting_values(self, values):
        """From values by our labels, such as `k1` and `noise_sd[A]`. Of a shared s.d., the first response's will do."""
        labels = [f"noise_sd[{response.name}]" for response in self.study.responses]
        sds = [values.get(label, values[labels[0]]) for label in labels]
        found = {f"parameter_{index}": values[name] for index, name in enumerate(self._scheme.parameters, 1)}
        return found | {f"sd_{index}": sd for index, sd in enumerate(sds, 1)} | {"noise_chol": np.diag(sds).tolist()}

    @property
    def columns(self):
        """Our label for each column of Stan's output that has one."""
        found = {f"parameter_{index}": name for index, name in enumerate(self._scheme.parameters, 1)}
        return found | {f"noise_sd.{k}": f"noise_sd[{each.name}]" for k, each in enumerate(self.study.responses, 1)}


def _scalar(name, prior):
    """The declaration and the prior. Bounds that are numbers truncate it with no further term."""
    key = None if isinstance(prior, int | float) else (prior.name, *sorted(prior.arguments))
    if key not in DISTRIBUTIONS:
        raise NotExpressibleError(f"the prior {prior}")
    ends = zip(("lower", "upper"), prior.bounds() if isinstance(prior, Prior) else (0, math.inf), strict=True)
    transform = ", ".join(f"{side}={end}" for side, end in ends if math.isfinite(end))
    transform = transform or "offset={mu}, multiplier={sigma}".format(**prior.arguments)
    return f"real<{transform}> {name};", f"{name} ~ {DISTRIBUTIONS[key].format(**prior.arguments)};"
