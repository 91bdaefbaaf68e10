"""What `simulate` and `monte_carlo` share: checking that plants and controllers fit each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from ..controller import Controller
from ..errors import NumericalError
from ..model import is_control_system, signals, sizes
from .controllers import LinearController, OneByOne, Together, can_share_gains, check_controller
from .functions import FunctionPlant, as_plant
from .loop import floats_per_step
from .plants import LinearPlant


class Setup:
    """Plants and controllers, each under the name by which errors call it."""

    q: int | None
    p: int

    def __init__(
        self, plants: Any, controllers: Mapping[str, Any], reference: ArrayLike, steps: int
    ) -> None:
        for name, controller in controllers.items():
            check_controller(name, controller)
        ours = {k: each for k, each in controllers.items() if isinstance(each, Controller)}
        models = {k: each.filter.model for k, each in ours.items()}
        models |= {k: c.rmpc_start[1] for k, c in controllers.items() if hasattr(c, "rmpc_start")}
        m = _common_model(models)
        mixed = len({signals(model)[2:4] for model in models.values()}) > 1
        clocks = (each.dt for each in controllers.values() if is_control_system(each))
        dt: Any = m.dt if m else next((dt for dt in clocks if dt and dt is not True), None)
        self.plants = []
        for name, plant in plants:
            if (
                mixed
                and isinstance(plant, FunctionPlant)
                and (np.any(plant.u_op) or plant.y_op.any())
            ):
                raise ValueError(f"{name} has an operating point: give all models one, or none")
            self.plants.append(plant := as_plant(name, plant, m, dt))
            q, p = getattr(plant, "inputs", None), np.size(plant.output(_start(name, plant)))
            if len(self.plants) == 1:
                self.q, self.p, dt = (m.q, m.p, m.dt) if m else (q, p, plant.dt)
            other = "the controller" if m else "the first plant"
            check.same_dt(name, check.positive(f"{name}'s dt", plant.dt), other, dt)
            for kind, has, needs in (("inputs", q, self.q or q), ("outputs", p, self.p)):
                if has not in (None, needs):
                    raise ValueError(f"{name} must have {other}'s {needs} {kind}; it has {has}")

        self.dt, self.steps = float(dt or 0), check.integer("steps", steps, 1, check.MAX_STEPS)
        widest = max(self.plants, key=lambda plant: np.size(plant.x0))
        self.floats = self.steps * max(floats_per_step(widest, c) for c in controllers.values())
        check.fits(f"a run of {self.steps:,} steps", self.floats, "use fewer steps, or online()")
        ahead = max((each.mpc.Hp for each in ours.values()), default=1)
        self.reference = check.reference("reference", reference, self.p, self.steps + ahead)
        self.model = m or (widest.model if isinstance(widest, LinearPlant) else None)
        self.controllers: dict[str, Any] = {
            name: LinearController(name, c, self.dt, self.p, self.model)
            if is_control_system(c)
            else c
            for name, c in controllers.items()
        }

    def designs(self, gaps: bool) -> list[Any]:
        """Each controller, ready for plants that can miss a reading, or for those that cannot."""
        found: list[Any] = []
        for name, each in self.controllers.items():
            try:
                shared = can_share_gains(each) and not gaps
                found.append(Together(each, self.steps) if shared else OneByOne(each, self.q, gaps))
            except (NumericalError, ValueError) as error:
                error.add_note(f"This was {name}.")
                raise
        return found


def _start(name: str, plant: Any) -> Any:
    return check.vector(f"{name}'s x0", plant.x0)


def _common_model(named: Mapping[str, Any]) -> Any:
    models = list(named.items())
    for name, other in models[1:]:
        first, model = models[0]
        check.same_dt(name, other.dt, first, model.dt)
        if (other.q, other.p) != (model.q, model.p):
            raise ValueError(
                f"controllers must share their inputs and outputs; {first} has "
                f"{sizes(model)} and {name} has {sizes(other)}"
            )
    return models[0][1] if models else None
