"""How messages reach the user.

A warning points at the user's own line, and a loop gives it only once. Symbols are spelled out on a
console that has no Greek letters, such as a pipe on Windows.
"""

import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Notes = dict[str, Warning]  # the first on each topic
_held: ContextVar[Notes | None] = ContextVar("warnings held back", default=None)

_SPELLED = {
    "x̂": "x_hat",
    "ŷ": "y_hat",
    "θ̄": "theta_bar",
    "Δ": "d",
    "Σ": "sum ",
    "Ω": "ohm",
    "λ": "lambda_",
    "ᵀ": "'",
    "⁻¹": "^-1",
    "−": "-",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
    "·": "*",
    "×": "x",
    "²": "^2",
    "±": "+/-",
    "…": "...",
    "°": "deg ",
}


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, or collect the warning inside `held`.

    The text before the first colon is the topic, and only the first warning on a topic is kept.
    """
    note = category(message) if isinstance(message, str) else message
    if (held := _held.get()) is not None:
        held.setdefault(str(note).partition(":")[0], note)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("rmpc_core", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(note, stacklevel=level)


@contextmanager
def held() -> Iterator[Notes]:
    """Collect the warnings instead of giving them."""
    notes: Notes = {}
    token = _held.set(notes)
    try:
        yield notes
    finally:
        _held.reset(token)


@contextmanager
def once() -> Iterator[Notes]:
    """Give one warning a topic, at the end."""
    with held() as notes:
        yield notes
    for note in notes.values():
        warn(note)


def printable(text: str) -> str:
    """The text itself, or with the symbols spelled out that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if _encodes(text, encoding):
        return text
    for symbol, spelled in _SPELLED.items():
        if not _encodes(symbol, encoding):
            text = text.replace(symbol, spelled)
    return "".join(letter if _encodes(letter, encoding) else _name(letter) for letter in text)


def _encodes(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _name(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"]:
        return letter.encode("ascii", "backslashreplace").decode()
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
