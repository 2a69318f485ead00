"""The little of MATLAB that case files use: matrices, arithmetic, indexing and `if`.

This is an interpreter of those forms alone. Anything else is refused by name.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress, count, repeat
from typing import Any

import numpy as np

from gridward import request_limits
from gridward.arrays import Reals
from gridward.errors import InvalidInputError

Value = Reals | str | list[str]
"""A matrix (a number is 1 by 1), a string, or a cell array of strings."""

_STRING = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_STRING})|(\.\.\..*\n)|[%#].*")
_CONTINUED = "\v"  # Stands for "..." and its line end: a blank that still counts as a line.
_BLANKS = re.compile(r"[ \t\v\xa0]*")
_BREAKS = re.compile(r"[\s;,]*")
_NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*")
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]*(?=[;\n\]])")
_PLAIN_CELLS = re.compile(r"(?:'[^'\n]*';\s*){1,1000}")
_LONG = 1000  # characters
_TEXT = re.compile(_STRING)
_OPERATOR = re.compile(r"\.?[*/^]|[=~<>]=|&&?|\|\|?|[-+<>]")
_BLOCK_WORD = re.compile(
    rf"{_STRING}|(?:^|[;,])[ \t]*(if|for|while|switch|try|elseif|else|endif|end)\b(?![ \t]*[)\]])",
    re.MULTILINE,
)
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    **dict.fromkeys(("|", "||"), (1, np.logical_or)),
    **dict.fromkeys(("&", "&&"), (2, np.logical_and)),
    "==": (3, np.equal),
    "~=": (3, np.not_equal),
    "<": (3, np.less),
    "<=": (3, np.less_equal),
    ">": (3, np.greater),
    ">=": (3, np.greater_equal),
    "+": (4, np.add),
    "-": (4, np.subtract),
    **dict.fromkeys(("*", ".*"), (5, np.multiply)),
    **dict.fromkeys(("/", "./"), (5, np.divide)),
    **dict.fromkeys(("^", ".^"), (7, np.power)),
}
_SIGN_RANK = 6
_FUNCTIONS: dict[str, Callable[[Reals], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "abs")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    "isinf": np.isinf,
    "find": lambda values: np.flatnonzero(values.T)[:, None] + 1.0,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CURE = "Run the file in MATLAB or Octave, and write the result out with savecase."


def _without_comments(text: str) -> str:
    text = text.replace(_CONTINUED, " ") + "\n"
    if "%{" in text:
        lines, depth = text.split("\n"), 0
        for number, line in enumerate(lines):
            depth += line.strip() == "%{"
            if depth:
                lines[number] = ""
                depth -= line.strip() == "%}"
        text = "\n".join(lines)
    parts, done = list[str](), 0
    for start, end in sorted({line for mark in ("%", "#", "...") for line in _lines(text, mark)}):
        line = _COMMENT.sub(lambda m: m[1] or (_CONTINUED if m[2] else ""), text[start:end])
        parts += text[done:start], line
        done = end
    return "".join([*parts, text[done:]])


def _lines(text: str, mark: str) -> Iterator[tuple[int, int]]:
    """Where each line with this mark starts and ends. Most of a case's lines have none."""
    end = 0
    while (at := text.find(mark, end)) >= 0:
        end = text.index("\n", at) + 1
        yield text.rfind("\n", 0, at) + 1, end


def _plain_matrix(body: str) -> tuple[Reals, list[int]] | None:
    """A matrix of bare numbers with a row on each line, and those lines, counted from 0."""
    if _CONTINUED in body or not body.isascii():
        return None
    lines = list(map(str.rstrip, body.replace(",", " ").split("\n"), repeat("; \t")))
    if not (filled := list(compress(count(), lines))):
        return None
    try:
        return np.loadtxt(lines, comments=None, ndmin=2), filled
    except ValueError:
        return None


class Script:
    """Runs a file. Afterwards `variables` holds what it assigned, as in `variables["mpc.bus"]`."""

    def __init__(self, text: str, name: str, tuples: Mapping[str, Mapping[str, int]]) -> None:
        """`tuples` holds the functions that return named constants, such as idx_bus."""
        self.variables: dict[str, Value] = {}
        self._lines: dict[str, Sequence[int]] = {}
        self.output = "mpc"
        self._text, self._name, self._tuples = _without_comments(text), name, tuples
        self._at = self._counted = self._depth = self._open_ifs = self._computed = 0
        self._line = 1
        self._literal_lines: list[int] = []
        with np.errstate(all="ignore"):
            while self._skip(_BREAKS) < len(self._text) and self._statement():
                if self._peek() not in ";,\n":
                    raise self._unexpected()

    def row_lines(self, name: str) -> Sequence[int]:
        """The line of each row of a variable. One that was computed has that of its assignment."""
        lines, rows = self._lines.get(name, [1]), len(self.variables[name])
        return lines if len(lines) == rows else [lines[0]] * rows

    def _statement(self) -> bool:
        if self._take("["):
            self._unpack()
            return True
        name = self._match(_NAME)
        if name == "function":
            if self.variables:
                raise self._error(f"a second function is not evaluated. {_CURE}")
            signature = self._match(re.compile(r".*"))
            self.output = signature.partition("=")[0].strip(" \t[]")
        elif name == "if":
            self._open_ifs += 1
            if not self._holds():
                self._skip_block(to_else=True)
            self._at -= self._text[self._at - 1] in ";,\n"
        elif name in ("else", "elseif") and self._open_ifs:
            self._skip_block(to_else=False)
        elif name in ("end", "endif", "endfunction"):
            self._open_ifs = max(self._open_ifs - 1, 0)
        elif name == "define_constants":
            for constants in self._tuples.values():
                self.variables |= {key: _matrix(value) for key, value in constants.items()}
        elif name and name != "return":
            self._assign(name)
        elif not name:
            raise self._unexpected()
        return name != "return"

    def _holds(self) -> bool:
        condition = self._charged(self._numeric(self._expression()))
        return bool(condition.size and condition.all())

    def _skip_block(self, to_else: bool) -> None:
        """Pass over a branch that MATLAB would not run either."""
        depth = 0
        for found in _BLOCK_WORD.finditer(self._text, self._at):
            word, self._at = found[1], found.end()
            if word in ("end", "endif") and not depth:
                self._open_ifs -= 1
                return
            if word in ("else", "elseif"):
                if to_else and not depth and (word == "else" or self._holds()):
                    return
            elif word:
                depth += -1 if word.startswith("end") else 1
        raise self._error('an "if" has no "end".')

    def _unpack(self) -> None:
        names = self._match(re.compile(r"[\w\s,~]*")).replace(",", " ").split()
        self._expect("]")
        self._expect("=")
        if (function := self._match(_NAME)) not in self._tuples:
            raise self._refusal(function)
        values = self._tuples[function].values()
        self.variables |= dict(zip(names, map(_matrix, values), strict=False))

    def _assign(self, name: str) -> None:
        if name in self.variables and self._peek() == "(":
            matrix = self._numeric(self.variables[name]).astype(float)
            index = self._index(matrix)
            self._expect("=")
            value = self._numeric(self._expression())
            shape = matrix[index].shape
            if value.size != 1 and np.squeeze(value).shape != np.squeeze(matrix[index]).shape:
                raise self._error(f"a {value.shape} matrix does not fit {shape} places of {name}.")
            matrix[index] = value if value.size == 1 else value.reshape(shape)
            self.variables[name] = self._charged(matrix)
        elif self._take("="):
            line, self._literal_lines = self._current_line(), []
            self.variables[name] = new = self._expression()
            literal = len(self._literal_lines) == len(new)
            self._lines[name] = self._literal_lines if literal else [line]
            if name == self.output:
                raise self._error(f"{name} is replaced as a whole. {_CURE}")
        else:
            raise self._refusal(name)

    def _expression(self, rank: int = 0, in_matrix: bool = False) -> Value:
        self._depth += 1
        request_limits.require_at_most(
            self._place(), "levels of brackets", self._depth, request_limits.NESTING
        )
        left = self._operand(rank, in_matrix)
        while found := _OPERATOR.match(self._text, self._skip(_BLANKS)):
            own_rank, function = _OPERATORS[found[0]]
            spaced = self._text[self._at - 1].isspace() and not self._text[found.end()].isspace()
            if own_rank <= rank or (in_matrix and spaced and found[0] in "+-"):  # [1 -2]
                break
            self._at = found.end()
            a, b = self._numeric(left), self._numeric(self._expression(own_rank, in_matrix))
            needs_number = {"*": min(a.size, b.size), "/": b.size, "^": a.size * b.size}
            if needs_number.get(found[0], 1) > 1:
                raise self._error(f'"{found[0]}" between matrices is not evaluated. {_CURE}')
            if a.shape != b.shape and 1 not in (a.size, b.size):
                raise self._error(f"the sizes {a.shape} and {b.shape} do not agree.")
            left = self._charged(function(a.astype(float), b.astype(float)))
        self._depth -= 1
        return left

    def _operand(self, rank: int = 0, in_matrix: bool = False) -> Value:
        if (sign := self._peek()) in "+-~":
            self._at += 1
            value = self._numeric(self._expression(max(rank, _SIGN_RANK), in_matrix)).astype(float)
            return self._charged(value == 0 if sign == "~" else -value if sign == "-" else value)
        if self._take("("):
            inner = self._expression()
            self._expect(")")
            return inner
        if self._take("["):
            return self._rows()
        if self._take("{"):
            return self._cells()
        if number := self._match(_NUMBER):
            return _matrix(float(number))
        if text := self._match(_TEXT):
            return text[1:-1].replace("''", "'")
        if not (name := self._match(_NAME)):
            raise self._unexpected()
        called = (self._text[self._at] if in_matrix else self._peek()) == "("
        if name in self.variables:
            if not called:
                return self.variables[name]
            matrix = self._numeric(self.variables[name])
            return self._charged(matrix[self._index(matrix)])
        if name in _FUNCTIONS and called:
            argument = self._charged(self._numeric(self._operand())).astype(float)
            return self._charged(_FUNCTIONS[name](argument))
        if name in _CONSTANTS:
            return _matrix(_CONSTANTS[name])
        raise self._refusal(name)

    def _index(self, matrix: Reals) -> tuple[Any, ...]:
        axes = []
        for size, opening in zip(matrix.shape, "(,", strict=True):
            self._expect(opening)
            axes.append(np.arange(size) if self._take(":") else self._positions(size))
        self._expect(")")
        self._charge((len(axes[0]) or 1) * (len(axes[1]) or 1))
        return np.ix_(*axes)

    def _positions(self, size: int) -> Any:
        outer = self.variables.get("end")
        self.variables["end"] = _matrix(size)
        chosen: Any = self._charged(self._numeric(self._expression())).T.ravel()
        if chosen.dtype == bool:
            chosen = np.flatnonzero(chosen) + 1.0
        spans = self._take(":")
        if spans:
            chosen = np.append(chosen, self._numeric(self._expression()))
        self.variables["end"] = _matrix(size) if outer is None else outer
        if outer is None:
            del self.variables["end"]
        if not np.all((chosen >= 1) & (chosen <= size) & (chosen % 1 == 0)):
            raise self._error(f"an index is not a whole number from 1 to {size}.")
        if spans and len(chosen) != 2:
            raise self._error("a range needs one number at each end.")
        return (np.arange(chosen[0], chosen[1] + 1) if spans else chosen).astype(int) - 1

    def _rows(self) -> Reals:
        end = self._text.find("]", self._at)
        if end - self._at > _LONG and (plain := _plain_matrix(self._text[self._at : end])):
            first = self._current_line()
            self._literal_lines, self._at = [first + line for line in plain[1]], end + 1
            return plain[0]
        rows: list[list[float]] = []
        lines = []
        while self._text[self._skip(_BREAKS) : self._at + 1] != "]":
            lines.append(self._current_line())
            rows.append(self._row())
            if len(rows[-1]) != len(rows[0]):
                raise self._error(f"the row has {len(rows[-1])} values, the first {len(rows[0])}.")
        self._at += 1
        self._literal_lines = lines
        return np.array(rows, float, ndmin=2) if rows else np.zeros((0, 0))

    def _row(self) -> list[float]:
        if plain := _PLAIN_ROW.match(self._text, self._at):
            try:
                row = list(map(float, plain[0].replace(",", " ").split()))
            except ValueError:
                pass  # Arithmetic, such as 1 - 2.
            else:
                self._at = plain.end()
                return row
        row = []
        while not row or self._peek() not in ";\n]":
            value = self._numeric(self._expression(in_matrix=True))
            if len(value) != 1 or not value.size:
                raise self._error(f"joining matrices is not evaluated. {_CURE}")
            row += self._charged(value)[0].tolist()
            apart = self._text[self._at - 1].isspace()
            if not (self._take(",") or apart or self._peek() in ";\n]"):
                raise self._unexpected()
        return row

    def _cells(self) -> list[str]:
        cells = []
        while self._text[self._skip(_BREAKS) : self._at + 1] != "}":
            if plain := _PLAIN_CELLS.match(self._text, self._at):
                cells += plain[0].split("'")[1::2]
                self._at = plain.end()
                continue
            cell = self._expression(in_matrix=True)
            cells.append(cell if isinstance(cell, str) else "")
            self._charge(len(cells[-1]))
        self._at += 1
        return cells

    def _numeric(self, value: Value) -> Reals:
        if not isinstance(value, np.ndarray):
            raise self._error("text stands where a number is needed.")
        return value

    def _charged(self, matrix: Any) -> Reals:
        self._charge(matrix.size)
        return np.asarray(matrix)

    def _charge(self, count: int) -> None:
        """Bound the whole file's arithmetic, so that a few lines cannot take all memory."""
        self._computed += count
        most = 100_000 + 20 * len(self._text)
        request_limits.require_at_most(self._place(), "computed values", self._computed, most)

    def _skip(self, pattern: re.Pattern[str]) -> int:
        found = pattern.match(self._text, self._at)
        self._at = found.end() if found else self._at
        return self._at

    def _match(self, pattern: re.Pattern[str]) -> str:
        start = self._skip(_BLANKS)
        return self._text[start : self._skip(pattern)]

    def _peek(self) -> str:
        return self._text[self._skip(_BLANKS) : self._at + 1] or "\n"

    def _take(self, sign: str) -> bool:
        taken = self._peek() == sign
        self._at += taken
        return taken

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._unexpected()

    def _current_line(self) -> int:
        passed = self._text[self._counted : self._at]
        self._line += passed.count("\n") + passed.count(_CONTINUED)
        self._counted = max(self._at, self._counted)
        return self._line

    def _place(self) -> str:
        return f"{self._name}, line {self._current_line()}"

    def _error(self, cause: str) -> InvalidInputError:
        return InvalidInputError(self._place(), cause)

    def _refusal(self, name: str) -> InvalidInputError:
        return self._error(f'"{name}" is code that Gridward does not evaluate. {_CURE}')

    def _unexpected(self) -> InvalidInputError:
        if self._at >= len(self._text):
            return self._error("the file ends before a bracket is closed. Is it cut short?")
        rest = self._text[self._at : self._at + 30].partition("\n")[0].strip()
        return self._error(f'"{rest}" is not understood here.' if rest else "the line ends early.")


def _matrix(number: float) -> Reals:
    return np.full((1, 1), float(number))
