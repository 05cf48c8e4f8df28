"""The operations of a custom SUNLinearSolver: a sparse LU factorisation written out for one scheme's Jacobian.

The solver's `content` is the workspace, which holds the addresses of SUNDIALS's accessors.
"""

from collections.abc import Iterator, Sequence

from chemkin_pymc.kinetics.codegen.emitter import ONE, Emitter, number
from chemkin_pymc.kinetics.driver.workspace import INDEX
from chemkin_pymc.kinetics.symbolic.algebra import Program

LARGEST_FACTORISATION = 4_000
"""Beyond this many multiplications, the code takes longer to compile than it saves."""
_DIRECT = 0
"""SUNLINEARSOLVER_DIRECT"""

Pattern = set[tuple[int, int]]


class _Operation(Emitter):
    def __init__(self) -> None:
        super().__init__(Program(), {})

    def data(self, accessor: str, handle: str) -> str:
        """The array inside an N_Vector or a SUNMatrix."""
        work = self.load("%solver", 0, "ptr")
        return self.emit(f"call ptr {self.load(work, INDEX[accessor], 'ptr')}(ptr {handle})")

    def finish(self, name: str, arguments: str, flag: int | str = 0) -> str:
        lines, self.lines = self.lines, []
        return "\n".join([f"define i32 @{name}({arguments}) nounwind {{", "entry:", *lines, f"ret i32 {flag}", "}"])


def operations(size: int, jacobian: Pattern) -> Iterator[str]:
    """Sparse LU of I - gamma J, pivoting on the diagonal, which in kinetics carries each species' own loss.

    A poor pivot cannot pass unseen: Newton's iteration then fails to converge, and a shorter step brings the matrix
    nearer to I.
    """
    eliminations = _plan_elimination(size, jacobian)
    if eliminations is None:
        return
    code, known = _Operation(), jacobian | {(index, index) for index in range(size)}
    yield code.finish("lu_type", "ptr %solver", _DIRECT)

    matrix = code.data("SUNDenseMatrix_Data", "%matrix")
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
    yield code.finish("lu_setup", "ptr %solver, ptr %matrix", flag)

    matrix = code.data("SUNDenseMatrix_Data", "%matrix")
    given, out = (code.data("N_VGetArrayPointer_Serial", vector) for vector in ("%b", "%x"))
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
    yield code.finish("lu_solve", "ptr %solver, ptr %matrix, ptr %x, ptr %b, double %tolerance")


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
