"""Vector operations and a linear solver written out for one system, to stand in for SUNDIALS's general ones.

On a small system CVODES spends most of its time in loops over a few elements. SUNDIALS lets a caller replace any entry
in an object's table of operations, and each kernel here bears the name of the function that it replaces.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from chemkin_pymc.kinetics.codegen.emitter import ONE, Emitter, number
from chemkin_pymc.kinetics.symbolic.algebra import Program

LARGEST_VECTOR = 64
LARGEST_FACTORISATION = 4_000
"""Beyond this many elements, or this many multiplications, the code takes longer to compile than it saves."""

Pattern = set[tuple[int, int]]


class _Kernel(Emitter):
    def __init__(self, size: int, data_word: int) -> None:
        super().__init__(Program(), {})
        self.vector, self._size, self._data_word = f"<{size} x double>", size, data_word
        self._block = "entry"

    def data(self, handle: str) -> str:
        """The array inside an N_Vector or a SUNMatrix."""
        return self.load(self.load(handle, 0, "ptr"), self._data_word, "ptr")

    def read(self, handle: str) -> str:
        return self.emit(f"load {self.vector}, ptr {self.data(handle)}, align 8")

    def write(self, value: str, handle: str) -> None:
        self.lines.append(f"store {self.vector} {value}, ptr {self.data(handle)}, align 8")

    def item(self, array: str, index: int | str) -> str:
        return self.load(array, index, "ptr")

    def spread(self, scalar: str) -> str:
        first = self.emit(f"insertelement {self.vector} poison, double {scalar}, i32 0")
        return self.emit(
            f"shufflevector {self.vector} {first}, {self.vector} poison, <{self._size} x i32> zeroinitializer"
        )

    def each(self, operation: str, left: str, right: str) -> str:
        return self.emit(f"{operation} {self.vector} {left}, {right}")

    def scaled(self, scalar: str, handle: str) -> str:
        return self.each("fmul", self.spread(scalar), self.read(handle))

    @contextmanager
    def loop(self, count: str, first: int = 0) -> Iterator[str]:
        name, end = f"loop{len(self.lines)}", self.emit(f"sext i32 {count} to i64")
        self.lines += [
            f"br label %{name}",
            f"{name}:",
            f"%{name}.index = phi i64 [{first}, %{self._block}], [%{name}.next, %{name}.latch]",
            f"%{name}.more = icmp slt i64 %{name}.index, {end}",
            f"br i1 %{name}.more, label %{name}.body, label %{name}.done",
            f"{name}.body:",
        ]
        self._block = f"{name}.body"
        yield f"%{name}.index"
        self.lines += [f"br label %{name}.latch", f"{name}.latch:", f"%{name}.next = add i64 %{name}.index, 1"]
        self.lines += [f"br label %{name}", f"{name}.done:"]
        self._block = f"{name}.done"

    def finish(self, name: str, arguments: str, result: str = "i32 0") -> str:
        lines, self.lines, self._block = self.lines, [], "entry"
        header = f"define {result.split()[0]} @own_{name}({arguments}) nounwind {{"
        return "\n".join([header, "entry:", *lines, f"ret {result}", "}"])


def vector_kernels(size: int, data_word: int) -> Iterator[str]:
    if size > LARGEST_VECTOR:
        return
    code = _Kernel(size, data_word)
    yield f"declare {code.vector} @llvm.fabs.v{size}f64({code.vector})"
    yield f"declare double @llvm.vector.reduce.fadd.v{size}f64(double, {code.vector})"

    code.write(code.each("fadd", code.scaled("%a", "%x"), code.scaled("%b", "%y")), "%z")
    yield code.finish("N_VLinearSum_Serial", "double %a, ptr %x, double %b, ptr %y, ptr %z", "void")
    code.write(code.scaled("%a", "%x"), "%z")
    yield code.finish("N_VScale_Serial", "double %a, ptr %x, ptr %z", "void")
    code.write(code.spread("%a"), "%z")
    yield code.finish("N_VConst_Serial", "double %a, ptr %z", "void")
    code.write(code.emit(f"call {code.vector} @llvm.fabs.v{size}f64({code.vector} {code.read('%x')})"), "%z")
    yield code.finish("N_VAbs_Serial", "ptr %x, ptr %z", "void")
    code.write(code.each("fdiv", code.spread(ONE), code.read("%x")), "%z")
    yield code.finish("N_VInv_Serial", "ptr %x, ptr %z", "void")

    weighted = code.each("fmul", code.read("%x"), code.read("%weights"))
    squares = f"{code.vector} {code.each('fmul', weighted, weighted)}"
    total = code.emit(f"call double @llvm.vector.reduce.fadd.v{size}f64(double -0.0, {squares})")
    norm = code.emit(f"call double @llvm.sqrt.f64(double {code.times(total, number(1 / size))})")
    yield code.finish("N_VWrmsNorm_Serial", "ptr %x, ptr %weights", f"double {norm}")

    code.write(code.scaled(code.load("%a", 0), code.item("%xs", 0)), "%z")
    with code.loop("%count", first=1) as index:
        code.write(
            code.each("fadd", code.read("%z"), code.scaled(code.load("%a", index), code.item("%xs", index))), "%z"
        )
    yield code.finish("N_VLinearCombination_Serial", "i32 %count, ptr %a, ptr %xs, ptr %z")
    with code.loop("%count") as index:
        term = code.scaled(code.load("%a", index), "%x")
        code.write(code.each("fadd", term, code.read(code.item("%ys", index))), code.item("%zs", index))
    yield code.finish("N_VScaleAddMulti_Serial", "i32 %count, ptr %a, ptr %x, ptr %ys, ptr %zs")
    with code.loop("%count") as index:
        terms = code.scaled("%a", code.item("%xs", index)), code.scaled("%b", code.item("%ys", index))
        code.write(code.each("fadd", *terms), code.item("%zs", index))
    yield code.finish("N_VLinearSumVectorArray_Serial", "i32 %count, double %a, ptr %xs, double %b, ptr %ys, ptr %zs")
    with code.loop("%count") as index:
        code.write(code.scaled(code.load("%a", index), code.item("%xs", index)), code.item("%zs", index))
    yield code.finish("N_VScaleVectorArray_Serial", "i32 %count, ptr %a, ptr %xs, ptr %zs")
    with code.loop("%sums") as outer, code.loop("%count") as index:
        term = code.scaled(code.load("%a", outer), code.item("%xs", index))
        total = code.each("fadd", term, code.read(code.item(code.item("%ys", outer), index)))
        code.write(total, code.item(code.item("%zs", outer), index))
    yield code.finish("N_VScaleAddMultiVectorArray_Serial", "i32 %count, i32 %sums, ptr %a, ptr %xs, ptr %ys, ptr %zs")


def solver_kernels(size: int, data_word: int, jacobian: Pattern) -> Iterator[str]:
    """Sparse LU of I - gamma J, pivoting on the diagonal, which in kinetics carries each species' own loss.

    A poor pivot cannot pass unseen: Newton's iteration then fails to converge, and a shorter step brings the matrix
    nearer to I.
    """
    eliminations = _plan_elimination(size, jacobian)
    if eliminations is None:
        return
    code, known = _Kernel(size, data_word), jacobian | {(index, index) for index in range(size)}
    matrix = code.data("%matrix")
    entries = {(row, column): code.load(matrix, column * size + row) for row, column in sorted(known)}
    for pivot, rows, columns in eliminations:
        inverse = entries[pivot, pivot] = code.emit(f"fdiv double {ONE}, {entries[pivot, pivot]}")
        for row in rows:
            factor = entries[row, pivot] = code.times(entries[row, pivot], inverse)
            for column in columns:
                before = entries.get((row, column), number(0.0))
                entries[row, column] = code.emit(f"fsub double {before}, {code.times(factor, entries[pivot, column])}")
    for (row, column), value in entries.items():
        code.store(value, matrix, column * size + row)
    flag = code.not_finite([entries[index, index] for index in range(size)])
    yield code.finish("SUNLinSolSetup_Dense", "ptr %solver, ptr %matrix", f"i32 {flag}")

    matrix, given, out = code.data("%matrix"), code.data("%b"), code.data("%x")
    values = [code.load(given, index) for index in range(size)]

    def subtract(row: int, column: int) -> None:
        term = code.times(code.load(matrix, column * size + row), values[column])
        values[row] = code.emit(f"fsub double {values[row]}, {term}")

    for pivot, rows, _ in eliminations:
        for row in rows:
            subtract(row, pivot)
    for pivot, _, columns in reversed(eliminations):
        for column in columns:
            subtract(pivot, column)
        values[pivot] = code.times(values[pivot], code.load(matrix, pivot * size + pivot))
        code.store(values[pivot], out, pivot)
    yield code.finish("SUNLinSolSolve_Dense", "ptr %solver, ptr %matrix, ptr %x, ptr %b, double %tolerance")


def _plan_elimination(size: int, jacobian: Pattern) -> Sequence[tuple[int, list[int], list[int]]] | None:
    """Each pivot with the rows and columns that it touches, taking next the one that touches fewest (Markowitz)."""
    rows: dict[int, set[int]] = {index: set() for index in range(size)}
    columns: dict[int, set[int]] = {index: set() for index in range(size)}
    for row, column in jacobian:
        if row != column:
            rows[column].add(row)
            columns[row].add(column)
    eliminations, multiplications = [], 0
    while rows:
        pivot = min(rows, key=lambda index: len(rows[index]) * len(columns[index]))
        below, beside = rows.pop(pivot), columns.pop(pivot)
        multiplications += len(below) * len(beside)
        if multiplications > LARGEST_FACTORISATION:
            return None
        for row in below:
            columns[row] = (columns[row] | beside) - {row, pivot}
        for column in beside:
            rows[column] = (rows[column] | below) - {column, pivot}
        eliminations.append((pivot, sorted(below), sorted(beside)))
    return eliminations
