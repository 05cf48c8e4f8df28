"""A scheme compiled, loaded and joined to an engine: the template of every workspace that solves it."""

import dataclasses
import functools
import hashlib
import json
import threading
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import sympy

from chemkin_pymc.cache import cached
from chemkin_pymc.kinetics.codegen.module import Manifest, generate
from chemkin_pymc.kinetics.driver import workspace
from chemkin_pymc.kinetics.logs import PIECE_WORDS, pack_logs
from chemkin_pymc.kinetics.sundials.engines import Engine
from chemkin_pymc.kinetics.symbolic.uniqueness import has_one_steady_state
from chemkin_pymc.study.chemistry.scheme import Scheme

STEP_BUDGET = 20_000
"""The most steps between two breaks, at the default tolerance or a looser one."""
_MOST_LINES_TO_OPTIMISE = 60_000
"""LLVM's time to optimise straight-line code grows faster than its length."""


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    key: str
    """Covers the scheme, the code that generated and drives it, the engine and the tolerance."""
    manifest: Manifest
    template: np.ndarray
    logs: np.ndarray
    """The template points to these."""


# Compiled PyTensor functions hold addresses into both of these, so entries stay for the life of the process.
_modules: dict[str, tuple[llvm.ExecutionEngine, Manifest]] = {}
_plans: dict[str, Plan] = {}
_lock = threading.Lock()


def plan_for(scheme: Scheme, engine: Engine, rtol: float, reduce: bool) -> Plan:
    module_key = _digest(_generator_version(), _spell_out(scheme), reduce)
    key = _digest(module_key, engine.name, engine.source, engine.build, rtol)
    with _lock:
        if module_key not in _modules:
            stored = cached(f"scheme-{module_key}", lambda: _compile(scheme, reduce))
            _modules[module_key] = _load(stored)
        if key not in _plans:
            code, manifest = _modules[module_key]
            logs, log_breaks = pack_logs(scheme)
            addresses = _addresses(code, engine) | dict.fromkeys(["log_table", "log_rows"], logs.ctypes.data)
            _plans[key] = Plan(key, manifest, _template(scheme, manifest, addresses, rtol, log_breaks), logs)
        return _plans[key]


def _addresses(code: llvm.ExecutionEngine, engine: Engine) -> dict[str, int | list[int]]:
    generated = {name: code.get_function_address(name) for name in workspace.GENERATED_FUNCTIONS}
    can_customise = generated["lu_solve"] and {"SUNLinSolNewEmpty", "SUNLinSolFreeEmpty"} <= set(engine.addresses)
    return {**engine.addresses, **generated, "solver_layout": list(engine.build.solver_layout) if can_customise else []}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@functools.cache
def source_digest() -> str:
    """Changes with any edit to this package, whose files together fix the workspace's layout."""
    return _digest([path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))])


def _generator_version() -> str:
    return _digest(source_digest(), llvmlite.__version__, sympy.__version__, _processor())


def _spell_out(item: object) -> object:
    """Plain nested lists that hold every digit of every number."""
    if dataclasses.is_dataclass(item):
        return [_spell_out(getattr(item, field.name)) for field in dataclasses.fields(item)]
    if isinstance(item, sympy.Basic):
        return sympy.srepr(item, order="none")
    if isinstance(item, tuple | list):
        return [_spell_out(part) for part in item]
    return _spell_out(list(item.items())) if hasattr(item, "items") else item


@functools.cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine(optimise: bool) -> llvm.TargetMachine:
    """No arithmetic is fused or reordered, so the processor's wider instructions do not change the rounding."""
    triple, name, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=name, features=features, opt=int(optimise), jit=True
    )


def _compile(scheme: Scheme, reduce: bool) -> bytes:
    text, manifest = generate(scheme, reduce)
    module = llvm.parse_assembly(text)
    module.verify()
    machine_code = _target_machine(optimise=text.count("\n") < _MOST_LINES_TO_OPTIMISE).emit_object(module)
    return json.dumps(dataclasses.asdict(manifest)).encode() + b"\n" + machine_code


def _load(stored: bytes) -> tuple[llvm.ExecutionEngine, Manifest]:
    manifest, _, machine_code = stored.partition(b"\n")
    code = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(optimise=False))
    code.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    code.finalize_object()
    return code, Manifest(**json.loads(manifest))


def _template(
    scheme: Scheme, manifest: Manifest, addresses: dict[str, int | list[int]], rtol: float, log_breaks: int
) -> np.ndarray:
    species, active, breaks = len(manifest.species), manifest.active, len(manifest.break_slots)
    parameters, responses, directions = len(scheme.parameters), len(scheme.responses), len(manifest.direction_sources)
    lengths = {
        **dict.fromkeys(
            ["charges", "amounts", "tolerances", "sensitivity_tolerances", "adjoint", "species_kinds"], species
        ),
        **dict.fromkeys(["constant_adjoint", "quadrature", "quadrature_tolerances"], active),
        **dict.fromkeys(["break_times", "break_slots", "break_order"], breaks + log_breaks),
        **dict.fromkeys(["direction_sources", "sensitivity_vectors", "sensitivity_tolerance_vectors"], directions),
        **dict.fromkeys(["before", "after"], (breaks + log_breaks) * species),
        **dict.fromkeys(["peak_responses", "peak_values"], len(manifest.peaks)),
        "peak_gradients": len(manifest.peaks) * parameters,
        **dict.fromkeys(["fast_rate", "time_cell", "cell"], 1),
        "solver_layout": 4,
        "constants": manifest.constants,
        "margins": len(manifest.requirements),
        "phase": workspace.WIDTHS + species + 2 * breaks + 1 + PIECE_WORDS * len(scheme.logs),
        "result": max(species, responses + workspace.HEALTH_WORDS),
        "slopes": max(species, responses) * (species + active),
        "constant_slopes": active * parameters,
        "seeds": directions * active,
        "chain": directions * parameters,
        "sensitivities": directions * species,
        "stages": workspace.STAGE_VECTORS * species * (1 + directions),
        "pushed": directions * max(species, responses),
    }
    arrays = (*workspace.DOUBLE_ARRAYS, *workspace.INTEGER_ARRAYS)
    offsets = np.cumsum([len(workspace.INDEX), *(lengths[name] for name in arrays)])
    template = np.zeros(offsets[-1], np.int64)
    template[[workspace.INDEX[name] for name in arrays]] = offsets[:-1]
    contents = {
        **addresses,
        "words": len(template),
        "species": species,
        "parameters": parameters,
        "responses": responses,
        "breaks": breaks,
        "settings": len(scheme.settings),
        "steady": bool(scheme.tanks),
        "has_one_steady_state": bool(scheme.tanks) and has_one_steady_state(scheme),
        "logs": len(scheme.logs),
        "peaks": len(manifest.peaks),
        "peak_responses": manifest.peaks,
        "requirements": len(manifest.requirements),
        "active": active,
        "directions": directions,
        "along_constants": manifest.along_constants,
        "smooth": not manifest.corners,
        "step_budget": round(STEP_BUDGET * max(1.0, 1e-8 / rtol) ** (1 / 5)),
        "adams_order": max(5, round(-np.log10(rtol))),  # higher orders are less stable, and gain nothing at this rtol
        "rtol": rtol,
        "break_slots": manifest.break_slots,
        "direction_sources": manifest.direction_sources,
        "species_kinds": manifest.species_kinds,
    }
    for name, value in contents.items():
        workspace.read(template, name)[: np.size(value)] = value
    return template
