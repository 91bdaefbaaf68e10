"""What a filter makes of its readings before it uses them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.base import Array
from .._support.logs import read_log
from .._support.notes import warn
from ..model import LinearModel, signals


def checked_log(m: LinearModel, y: Any, u: Any) -> tuple[Array, Array | None, Sequence[str]]:
    """A log that fits the model, as arrays, and the outputs' names."""
    known, q = signals(m), None if u is None else inputs_of(m)
    outputs, inputs = read_log(y, u, m.dt, (m.p, q), (known.outputs, known.inputs))
    return (
        outputs.values,
        None if inputs is None else inputs.values,
        outputs.names or known.outputs,
    )


def inputs_of(model: LinearModel) -> int:
    if model.q == 0:
        raise ValueError("u must be None, since the model has no input")
    return model.q


def expected(filter: Any, x: Array, P: Array) -> tuple[Array, Array]:
    """Where the first reading should lie, and within what. A P0 that was chosen is not doubted."""
    m = filter.model
    std = np.sqrt(np.diag(m.C @ P @ m.C.T + m.measurement_cov).clip(0))
    return m.C @ x, 6 * std if filter._default_prior else std + np.inf


def doubt(band: tuple[Array, Array], y: Array) -> None:
    if np.any(np.abs(y - band[0]) > band[1]):
        warn(
            "the first reading is far outside the filter's prior: the default P0, such as the "
            "process covariance, says that x0 is known closely, so the estimate may "
            "follow the data slowly or never. Set x0, or a wider P0"
        )
