"""A scheme's equations as a module of LLVM IR, CVODES's callbacks included.

The functions that the driver calls are all `f(time, amounts, constants, phase, out)`. Those named `*_slopes` write a
row for each output, with a column for each amount and then for each constant that depends on a parameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sympy import Expr

from chemkin_pymc.kinetics.codegen import sparse_lu
from chemkin_pymc.kinetics.codegen.emitter import MATH_FUNCTIONS, ZERO, Emitter
from chemkin_pymc.kinetics.driver.workspace import HEAT_CONTENT, INDEX, ORIGIN, ROUNDED_CHARGED, ROUNDED_MADE, SMOOTH
from chemkin_pymc.kinetics.symbolic import network
from chemkin_pymc.kinetics.symbolic.algebra import Program
from chemkin_pymc.kinetics.symbolic.equations import Equations
from chemkin_pymc.kinetics.symbolic.vessel import HEAT
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.chemistry.symbols import TIME

_DECLARATIONS = [
    *(f"declare double @{name}(double)" for name in (*MATH_FUNCTIONS, "llvm.sqrt.f64", "llvm.fabs.f64")),
    "declare double @pow(double, double)",
    "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)",
]
_MAP = "double %time, ptr %amounts, ptr %constants, ptr %phase, ptr %out"
_BLOCK_LENGTH = 128
_SPARES = "ptr %spare1, ptr %spare2"


@dataclass(frozen=True)
class Manifest:
    """What the driver and its error messages need to know of a generated module."""

    species: list[str]
    species_kinds: list[int]
    corners: list[str]
    constants: int
    active: int
    break_slots: list[int]
    along_constants: bool
    direction_sources: list[int]
    requirements: list[str]
    steps: list[str]
    peaks: list[int]
    """The responses whose peak the driver must find."""


def generate(scheme: Scheme, reduce: bool) -> tuple[str, Manifest]:
    peaks = [index for index, name in enumerate(scheme.responses) if name in scheme.peaks and not scheme.tanks]
    module = _Module(Equations(scheme, reduce), peaks)
    return module.text(), module.manifest({name for step in scheme.steps for name in network.made(step)})


class _Module:
    def __init__(self, equations: Equations, peaks: list[int]) -> None:
        self._equations, self._peaks = equations, peaks
        parameters = set(equations.timeline.parameters)
        formulas = {symbol: formula for formula, symbol in equations.program.constants.items()}
        self._active = [symbol for symbol, formula in formulas.items() if formula.free_symbols & parameters]
        self._formulas = {symbol: formulas[symbol] for symbol in self._active} | formulas
        self._inputs = {symbol: ("%constants", slot) for slot, symbol in enumerate(self._formulas)}
        self._inputs |= {symbol: ("%amounts", slot) for slot, symbol in enumerate(equations.amounts)}
        self._inputs |= {symbol: ("%phase", slot) for slot, symbol in enumerate(equations.phase)}

    def manifest(self, made: set[str]) -> Manifest:
        equations = self._equations
        reached = equations.program.reach(
            [*equations.change, *equations.event, *equations.slow_start, *equations.timeline.breaks]
        )
        constants = [slot for slot, symbol in enumerate(self._active) if symbol in reached]
        used = {symbol for slot in constants for symbol in self._formulas[self._active[slot]].free_symbols}
        parameters = [slot for slot, symbol in enumerate(equations.timeline.parameters) if symbol in used]
        along_constants = len(constants) <= len(parameters)

        def kind(name: str, amount: Expr) -> int:
            if amount in equations.laws.rounded:
                return ROUNDED_MADE if name in made else ROUNDED_CHARGED
            return HEAT_CONTENT if name == HEAT else SMOOTH

        return Manifest(
            species=list(equations.species),
            species_kinds=list(map(kind, equations.species, equations.amounts)),
            corners=[step.label for step in equations.cornered],
            constants=len(self._formulas),
            active=len(self._active),
            break_slots=[self._inputs[symbol][1] for symbol in equations.timeline.breaks],
            along_constants=along_constants,
            direction_sources=constants if along_constants else parameters,
            requirements=[message for _, message in equations.timeline.requirements],
            steps=[step.label for step in equations.steps],
            peaks=self._peaks,
        )

    def text(self) -> str:
        equations = self._equations
        functions = [*_DECLARATIONS, *self._setup(), _values("rates", self._emitter(), equations.rates)]
        for name, outputs, extra in [
            ("change", equations.change, []),
            ("event", equations.event, []),
            ("slow_start", equations.slow_start, []),
            ("observe", equations.responses, equations.health),
        ]:
            functions.append(_values(name, self._emitter(), [*outputs, *extra]))
            functions.append(_slopes(f"{name}_slopes", self._emitter(), outputs, [*equations.amounts, *self._active]))
        if self._peaks:
            functions.append(_slopes("observe_drift", self._emitter(), equations.responses, [TIME]))
        functions += [self._on_change(), self._on_sensitivities(), self._change_with_sensitivities()]
        functions += [self._on_jacobian(backward=False), self._on_jacobian(backward=True)]
        functions += [
            self._on_backward("on_adjoint", equations.amounts),
            self._on_backward("on_quadrature", self._active),
        ]
        rows = self._emitter().jacobian(equations.change, equations.amounts)
        pattern = {(row, column) for row, slopes in enumerate(rows) for column in slopes}
        functions += sparse_lu.operations(len(rows), pattern)
        return "\n".join(functions)

    def _setup(self) -> list[str]:
        """`setup(horizon, parameters, settings, _, out)` gives a run's constants, margins, charges and fast rate."""
        equations, program = self._equations, Program()
        inputs = {symbol: ("%amounts", slot) for slot, symbol in enumerate(equations.timeline.parameters)}
        inputs |= {symbol: ("%constants", slot) for slot, symbol in enumerate(equations.timeline.settings)}
        margins = [margin for margin, _ in equations.timeline.requirements]
        formulas = [*self._formulas.values(), *margins, *equations.charges, equations.fast_rate]
        outputs = [program.let(formula) for formula in formulas]
        return [
            _values("setup", _emitter(program, inputs), outputs),
            _slopes(
                "setup_slopes", _emitter(program, inputs), outputs[: len(self._active)], equations.timeline.parameters
            ),
        ]

    def _emitter(self) -> Emitter:
        return _emitter(self._equations.program, self._inputs)

    def _callback(self) -> Emitter:
        """CVODES passes the time since the segment began, an N_Vector, and the workspace as its user data."""
        body = self._emitter()
        for name in ("constants", "phase", "seeds"):
            body.lines.append(
                f"%{name} = getelementptr double, ptr %work, i64 {body.load('%work', INDEX[name], 'i64')}"
            )
        body.lines.append(f"%time = fadd double %elapsed, {body.load('%phase', ORIGIN)}")
        body.lines.append(f"%data_of = load ptr, ptr {body.element('%work', INDEX['N_VGetArrayPointer_Serial'])}")
        body.lines.append("%amounts = call ptr %data_of(ptr %state)")
        return body

    def _on_change(self) -> str:
        body = self._callback()
        out = body.emit("call ptr %data_of(ptr %out)")
        flag = _store_finite(body, body.values(self._equations.change), out)
        # Growth past the ceiling ends the solve at once; shorter steps would only approach it.
        size = body.emit(f"call double @llvm.fabs.f64(double {body.total(body.values(self._equations.amounts))})")
        beyond = body.emit(f"fcmp ogt double {size}, {body.load('%work', INDEX['ceiling'])}")
        flag = body.emit(f"select i1 {beyond}, i32 -1, i32 {flag}")
        return _define("on_change", "double %elapsed, ptr %state, ptr %out, ptr %work", body, flag)

    def _on_jacobian(self, backward: bool) -> str:
        """J by columns or, for the adjoint, -J'. CVODES has zeroed the matrix."""
        body, amounts = self._callback(), self._equations.amounts
        out = body.emit(f"call ptr {body.load('%work', INDEX['SUNDenseMatrix_Data'], 'ptr')}(ptr %matrix)")
        for row, slopes in enumerate(body.jacobian(self._equations.change, amounts)):
            for column, slope in slopes.items():
                if backward:
                    body.store(body.negative(slope), out, row * len(amounts) + column)
                else:
                    body.store(slope, out, column * len(amounts) + row)
        vectors = "ptr %state, ptr %adjoint, ptr %change" if backward else "ptr %state, ptr %change"
        arguments = f"double %elapsed, {vectors}, ptr %matrix, ptr %work, {_SPARES}, ptr %spare3"
        return _define("on_adjoint_jacobian" if backward else "on_jacobian", arguments, body)

    def _on_sensitivities(self) -> str:
        body = self._callback()
        body.lines.append("%last = sext i32 %count to i64")
        self._sensitivity_loop(
            body, lambda name: body.emit(f"call ptr %data_of(ptr {body.load(name, '%direction', 'ptr')})")
        )
        arguments = f"i32 %count, double %elapsed, ptr %state, ptr %change, ptr %given, ptr %out, ptr %work, {_SPARES}"
        return _define("on_sensitivities", arguments, body, "%flag")

    def _change_with_sensitivities(self) -> str:
        """For an explicit method, whose one vector holds the amounts and then each direction's sensitivities."""
        body, size = self._emitter(), len(self._equations.amounts)
        for slot, value in enumerate(body.values(self._equations.change)):
            body.store(value, "%out", slot)
        body.lines.append("%given = getelementptr double, ptr %amounts, i64 0")
        self._sensitivity_loop(
            body, lambda name: body.element(body.element(name, size), body.emit(f"mul i64 %direction, {size}"))
        )
        return _define("change_with_sensitivities", f"{_MAP}, ptr %seeds, i64 %last", body)

    def _sensitivity_loop(self, body: Emitter, locate: Callable[[str], str]) -> None:
        """ds/dt = (df/damounts) s + (df/dconstants) seed. `locate` finds a direction's part of %given or of %out."""
        equations = self._equations
        links = body.links(equations.change, [*equations.amounts, *self._active])
        body.lines += [
            "br label %start",
            "start:",
            "br label %loop",
            "loop:",
            "%direction = phi i64 [0, %start], [%next, %latch]",
            "%flags = phi i32 [0, %start], [%flag, %latch]",
        ]
        given, out = locate("%given"), locate("%out")
        seed = body.element("%seeds", body.emit(f"mul i64 %direction, {len(self._active)}"))
        tangents = {symbol: body.load(given, slot) for slot, symbol in enumerate(equations.amounts)}
        tangents |= {symbol: body.load(seed, slot) for slot, symbol in enumerate(self._active)}
        pushed = body.pushforward(links, tangents)
        flag = _store_finite(body, [pushed.get(output, ZERO) for output in equations.change], out)
        body.lines += [
            "br label %latch",
            "latch:",
            f"%flag = or i32 %flags, {flag}",
            "%next = add i64 %direction, 1",
            "%more = icmp slt i64 %next, %last",
            "br i1 %more, label %loop, label %done",
            "done:",
        ]

    def _on_backward(self, name: str, sources: Sequence[Expr]) -> str:
        """-(df/dsources)' adjoint."""
        body, change = self._callback(), self._equations.change
        adjoint, out = body.emit("call ptr %data_of(ptr %adjoint)"), body.emit("call ptr %data_of(ptr %out)")
        weights = [body.negative(body.load(adjoint, slot)) for slot in range(len(change))]
        flag = _store_finite(body, body.pullback(change, weights, sources), out)
        return _define(name, "double %elapsed, ptr %state, ptr %adjoint, ptr %out, ptr %work", body, flag)


def _emitter(program: Program, inputs: dict[Expr, tuple[str, int]]) -> Emitter:
    body = Emitter(program, inputs)
    body.known[TIME] = "%time"
    return body


def _define(name: str, arguments: str, body: Emitter, flag: str = "0") -> str:
    lines = [f"define i32 @{name}({arguments}) nounwind {{", "entry:"]
    for index, line in enumerate(body.lines):
        # LLVM's time on a block grows faster than the block's length.
        if len(lines) % _BLOCK_LENGTH == 0 and line.startswith("%r"):
            lines += [f"br label %part{index}", f"part{index}:"]
        lines.append(line)
    return "\n".join([*lines, f"ret i32 {flag}", "}"])


def _values(name: str, body: Emitter, outputs: Sequence[Expr]) -> str:
    for slot, value in enumerate(body.values(outputs)):
        body.store(value, "%out", slot)
    return _define(name, _MAP, body)


def _slopes(name: str, body: Emitter, outputs: Sequence[Expr], sources: Sequence[Expr]) -> str:
    body.lines.append(f"call void @llvm.memset.p0.i64(ptr %out, i8 0, i64 {8 * len(outputs) * len(sources)}, i1 false)")
    for row, slopes in enumerate(body.jacobian(outputs, sources)):
        for column, slope in slopes.items():
            body.store(slope, "%out", row * len(sources) + column)
    return _define(name, _MAP, body)


def _store_finite(body: Emitter, values: Sequence[str], out: str) -> str:
    for slot, value in enumerate(values):
        body.store(value, out, slot)
    return body.not_finite(values)
