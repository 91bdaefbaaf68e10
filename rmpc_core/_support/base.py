"""What every design and result shares: it can be saved, cannot change, and describes itself."""

from __future__ import annotations

from functools import cached_property, wraps
from html import escape
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .messages import printable

FORMAT = 4  # the first two formats were bare attributes, with no number

State = dict[str, Any]

Array = NDArray[np.floating]  # always float64, which NumPy's own hints often lose
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Table = list[tuple[str, ...]]
Value = TypeVar("Value")
_LOCKABLE = np.ndarray, tuple


class Saved:
    """Pickles a format number and its attributes, a subclass's included.

    Cached properties are left out, so they may change from one release to the next. A change to
    anything else needs a new FORMAT, and a step in `rmpc_core._compat.upgrades`.
    """

    _details: ClassVar[tuple[str, ...]] = ()  # data that has no public attribute: "x" is in _x

    def __getstate__(self) -> State:
        attributes = self._without_cached(vars(self))
        details = {name: attributes.pop(f"_{name}") for name in self._details}
        if isinstance(plain := object.__getstate__(self), tuple):  # a subclass has __slots__
            attributes |= plain[1]
        return {"rmpc format": FORMAT, "attributes": attributes, "details": details}

    def __setstate__(self, saved: State | tuple[State, State]) -> None:
        if isinstance(saved, tuple):
            saved = saved[0] | saved[1]
        format = saved.get("rmpc format", 2)
        if format > FORMAT:
            raise ValueError(
                f"this {type(self).__name__} was saved in format {format}, by a later rmpc than "
                f"this one, which reads up to format {FORMAT}. Upgrade rmpc"
            )
        if format == 2:
            attributes = dict(saved)
        else:
            details = {f"_{name}": value for name, value in saved["details"].items()}
            attributes = saved["attributes"] | details
        if format < FORMAT:
            from .._compat.upgrades import upgrade

            upgrade(type(self), attributes, format)
        for name, value in self._without_cached(attributes).items():
            setattr(self, name, value)

    def _without_cached(self, attributes: State) -> State:
        return {
            name: value
            for name, value in attributes.items()
            if name != "_built" and not isinstance(getattr(type(self), name, None), cached_property)
        }


class Frozen(Saved):
    """Cannot change once built: no attribute can be set, and public arrays are read-only.

    An array that can be written to may be the caller's, so it is copied. To avoid copying
    a large array that the library made, pass it through `read_only` first.
    """

    def __init_subclass__(cls) -> None:
        build = cls.__init__

        @wraps(build)
        def __init__(self: Any, *args: object, **options: object) -> None:
            build(self, *args, **options)
            if type(self) is cls:  # else a subclass has more to set
                self._built = True

        cls.__init__ = __init__  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: object) -> None:
        if "_built" in vars(self):
            self.__delattr__(name)
        if isinstance(value, _LOCKABLE) and not name.startswith("_"):
            value = _locked_copy(value)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        kind = type(self).__name__
        raise AttributeError(f"{kind} is immutable: build a new one to change {name}")

    def __setstate__(self, saved: State | tuple[State, State]) -> None:
        super().__setstate__(saved)
        self._built = True


def read_only(value: Value) -> Value:
    """The value, with its array, or those in its tuple, locked."""
    for part in value if isinstance(value, tuple) else [value]:
        if isinstance(part, np.ndarray):
            part.flags.writeable = False
    return value


def _locked_copy(value: Any) -> Any:
    if _is_writeable(value):
        return read_only(value.copy(order="K"))
    if isinstance(value, tuple) and any(map(_is_writeable, value)):
        parts = [_locked_copy(part) if _is_writeable(part) else part for part in value]
        return getattr(value, "_make", type(value))(parts)  # it may be a named tuple
    return value


def _is_writeable(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable


class Summary:
    """Shows ``_summary()``, a title and a table, as text or as HTML."""

    def _summary(self) -> tuple[str, Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._summary()
        title, rows = printable(title), [tuple(map(printable, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n  ".join([title, *lines])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        cell = '<td style="text-align:left">{}</td>'.format
        body = "".join(f"<tr>{''.join(cell(escape(text)) for text in row)}</tr>" for row in rows)
        heading = "<br>".join(escape(title).splitlines())
        return f"<b>{heading}</b><table>{body}</table>"


def brief(values: ArrayLike) -> str:
    """The first few entries of an array, to four significant digits."""
    flat = np.ravel(values)
    return ", ".join(f"{value:.4g}" for value in flat[:8]) + (", …" if flat.size > 8 else "")


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def title(thing: Summary) -> str:
    return thing._summary()[0]


def rows(thing: Summary) -> Table:
    return thing._summary()[1]


def overrides(thing: object, base: type, *methods: str) -> bool:
    """Whether a subclass overrides one of these methods. A fast path must then not bypass it."""
    return any(getattr(type(thing), name) is not getattr(base, name) for name in methods)
