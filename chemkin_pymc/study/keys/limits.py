"""The largest inputs accepted. docs/reference/limits.md states them for users."""

from chemkin_pymc.errors import InputError

STUDY_FILE_BYTES = 1_000_000
DATA_FILE_BYTES = 20_000_000
WORKBOOK_EXPANDED_BYTES = 100_000_000
FILES = 1_000
ROWS = 100_000
ROWS_ABOVE_DATA = 100
LINES = 1_100_000  # A spreadsheet may save all of its 1,048,576 rows, most of them empty.
LINE_LENGTH = 100_000
COLUMNS = 1_000
CELLS = 2_000_000
SHEET_AREA = 10_000_000
SPECIES = 200
REACTIONS = 500
PARAMETERS = 200
RESPONSES = 100
DEFINITIONS = 500
FEEDS = 100
TEMPERATURE_KNOTS = 1_000
LOG_CORNERS = 1_000
TANKS = 20
SCENARIOS = 50
KEY_DEPTH = 12
EXPRESSION_LENGTH = 2_000
EXPRESSION_DEPTH = 40
EXPRESSION_TERMS = 5_000
EXPONENT = 100
DENSE_ROWS = 5_000


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"Too many {what}: the limit is {limit:,}. {remedy}")
