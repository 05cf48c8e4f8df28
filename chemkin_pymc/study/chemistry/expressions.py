"""The whitelist parser for expressions. It builds a small tree and runs nothing.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | `name` | [species] | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import shortened

FUNCTIONS = ("exp", "log", "ln", "log10", "sqrt", "abs", "min", "max", "tanh", "sin", "cos", "amount")

_TYPOGRAPHY = {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u22c5": "*", "\u00f7": "/", "**": "^"}
_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+\-\u2212]?[0-9]+)?)"
    rf"|(?P<name>reactor\.(?:volume|temperature|heat_flow|heat_removal)\b|{_WORD})"
    r"|`(?P<quoted>[^`]+)`"
    r"|\[(?P<concentration>(?:[^\[\]]|\[[^\[\]]*\])+)\]"
    r"|(?P<operator>\*\*|[-+*/^(),\u2212\u2013\u00d7\u00b7\u22c5\u00f7])"
)
_AFTER_A_NAME = re.compile(r"\s*($|[-+*/^),\u2212\u2013\u00d7\u00b7\u22c5\u00f7])")


@dataclass(frozen=True)
class Node:
    """A number, name, concentration, sum, product, negative, reciprocal, power, or one of `FUNCTIONS`."""

    kind: str
    text: str = ""
    parts: tuple["Node", ...] = ()

    def names(self) -> Iterator[str]:
        if self.kind == "name":
            yield self.text
        for part in self.parts:
            yield from part.names()


def parse_expression(text: str, known: Collection[str] = ()) -> Node:
    """Parse `text`. Those of the `known` names that are not plain words, such as `H+`, are read as one name."""
    limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters", "Move parts into [definitions].")
    parser = _Parser(list(_tokens(text, known)))
    tree = parser.sum(1)
    parser.expect("end")
    return tree


def _tokens(text: str, known: Collection[str]) -> Iterator[Node]:
    unusual = [name for name in known if name in text and not name.isidentifier() and any(map(str.isalpha, name))]
    unusual.sort(key=len, reverse=True)
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        elif name := _unusual_name_at(text, position, unusual, known):
            yield Node("name", name)
            position += len(name)
        elif match := _TOKEN.match(text, position):
            kind = str(match.lastgroup)
            if kind == "operator":
                yield Node(_TYPOGRAPHY.get(match[0], match[0]), match[0])
            elif kind == "number":
                yield Node(kind, match[0].replace("\u2212", "-"))
            else:
                yield Node("name" if kind == "quoted" else kind, match[kind].strip().strip("`"))
            position = match.end()
        else:
            # The parser refuses this when it gets here, so that an earlier fault is named first.
            yield Node("refused", re.findall(r"\.\w+|[<>=!&|:]+|.", text[position:], re.DOTALL)[0])
            break
    yield Node("end")


def _unusual_name_at(text: str, position: int, unusual: list[str], known: Collection[str]) -> str | None:
    for name in unusual:
        if text.startswith(name, position) and _AFTER_A_NAME.match(text, position + len(name)):
            is_arithmetic = re.fullmatch(r"\w+([-+*/]\w+)+", name)
            if is_arithmetic and all(word in known for word in re.findall(_WORD, name)):
                raise InputError(
                    f"'{name}' may be one name or arithmetic. Write `{name}` in backticks for the name, "
                    "or put spaces around the operator."
                )
            return name
    return None


class _Parser:
    def __init__(self, tokens: list[Node]) -> None:
        self._tokens = tokens[::-1]

    def _take(self, *kinds: str) -> Node | None:
        return self._tokens.pop() if self._tokens[-1].kind in kinds else None

    def expect(self, kind: str) -> None:
        if not self._take(kind):
            raise self._unexpected("an operator such as * or +" if kind == "end" else f"an operator or '{kind}'")

    def _unexpected(self, expected: str) -> InputError:
        token = self._tokens[-1]
        if token.kind == "refused":
            return InputError(
                f"'{shortened(token.text)}' is not allowed. An expression holds numbers, names, [species], "
                f"+ - * / ^, round brackets and the functions {', '.join(FUNCTIONS)}."
            )
        found = "the end" if token.kind == "end" else f"'{shortened(token.text)}'"
        advice = " Write decimals with a point." if token.kind == "," else ""
        return InputError(f"expected {expected}, found {found}.{advice}")

    def sum(self, depth: int) -> Node:
        terms = [self._product(depth)]
        while operator := self._take("+", "-"):
            term = self._product(depth)
            terms.append(term if operator.kind == "+" else Node("negative", parts=(term,)))
        return terms[0] if len(terms) == 1 else Node("sum", parts=tuple(terms))

    def _product(self, depth: int) -> Node:
        factors = [self._signed(depth)]
        while operator := self._take("*", "/"):
            factor = self._signed(depth)
            factors.append(factor if operator.kind == "*" else Node("reciprocal", parts=(factor,)))
        return factors[0] if len(factors) == 1 else Node("product", parts=tuple(factors))

    def _signed(self, depth: int) -> Node:
        limits.require_at_most(depth, limits.EXPRESSION_DEPTH, "levels of nesting", "Simplify the expression.")
        if sign := self._take("+", "-"):
            operand = self._signed(depth + 1)
            return operand if sign.kind == "+" else Node("negative", parts=(operand,))
        base = self._atom(depth)
        return Node("power", parts=(base, self._signed(depth + 1))) if self._take("^") else base

    def _atom(self, depth: int) -> Node:
        if self._take("("):
            inner = self.sum(depth + 1)
            self.expect(")")
            return inner
        token = self._take("number", "name", "concentration")
        if token is None:
            raise self._unexpected("a number, a name or '('")
        return self._call(token.text, depth) if token.kind == "name" and self._take("(") else token

    def _call(self, function: str, depth: int) -> Node:
        if function not in FUNCTIONS:
            raise InputError(
                f"the function '{shortened(function)}' is not allowed. Use one of {', '.join(FUNCTIONS)}, "
                "or write * before the bracket to multiply."
            )
        arguments = [self.sum(depth + 1)]
        while self._take(","):
            arguments.append(self.sum(depth + 1))
        self.expect(")")
        if function in ("min", "max"):
            if len(arguments) < 2:
                raise InputError(f"{function} takes two or more arguments, separated by commas.")
        elif len(arguments) != 1:
            raise InputError(f"{function} takes one argument. Write decimals with a point.")
        if function != "amount":
            return Node(function, parts=tuple(arguments))
        if arguments[0].kind != "name":
            raise InputError("amount takes the name of a species, as in amount(A).")
        return Node("amount", arguments[0].text)
