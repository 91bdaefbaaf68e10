"""What `simulate` and `monte_carlo` share: fitting each controller to each plant."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._compat import operating_points
from .._support import checks as check
from .._support.base import Value
from .._support.names import by_name, check_order, has_custom_names, labels_of
from ..controller import Controller, OnlineController, signals_of
from ..errors import NumericalError
from ..model import (
    ControlSystem,
    LinearModel,
    Signal,
    SignalInfo,
    check_signals,
    is_control_system,
    is_linear,
    matched,
    signals,
    sizes,
)
from ..mpc import Reference
from .controllers import (
    AnyController,
    BatchedController,
    Design,
    LinearController,
    OwnController,
    PerPlantController,
    Running,
    Scenario,
    can_share_gains,
    check_controller,
    fresh_loop,
    start_of,
)
from .functions import FunctionPlant, on_states_of, signals_of_plant
from .loop import floats_per_step
from .plants import LinearPlant, Plant

AnyPlant = Plant | ControlSystem | Callable[..., ArrayLike]

Pair = tuple[tuple[str, ...], tuple[str, ...]]  # the inputs and the outputs


class Given(NamedTuple):
    """A plant as the user gave it, under the name by which errors call it."""

    name: str
    plant: Plant
    kind: Literal["plant", "bare linear system", "bare function"]


class Pairing(NamedTuple):
    """The plants as one controller sees them, and the model that sets their units, if any does."""

    plants: list[Plant]
    model: LinearModel | None


class Setup:
    """Plants and controllers, each under the name by which errors call it."""

    def __init__(
        self,
        plants: Iterable[tuple[str, AnyPlant]],
        controllers: Mapping[str, AnyController],
        reference: Reference,
        steps: int,
        load: ArrayLike | None,
    ) -> None:
        for name, controller in controllers.items():
            check_controller(name, controller)
        self.controllers = controllers
        self._first_loops: dict[str, Running] = {}
        designs = {name: self._design_of(name) for name in controllers}
        own = {name: model for name, each in designs.items() if (model := _model_of(each))}
        _check_alike(own)
        self._models = list(own.values())
        self._names = Names()
        self._given = self._prepare(plants)
        units = operating_points.ModelUnits(self._given, self._models)
        self._names.add_controllers(designs, self.p)

        steps = check.integer("steps", steps, 1, check.MAX_STEPS)
        self.pairings = {}
        for name, controller in controllers.items():
            model = own.get(name) or units.fallback_model(name, controller)
            self.pairings[name] = Pairing(units.plants_for(model), model)
        lists = {id(each.plants): each.plants for each in self.pairings.values()}.values()
        widest = max(
            (plant for each in lists for plant in each), key=lambda plant: np.size(plant.x0)
        )
        self.floats = steps * max(floats_per_step(widest, each) for each in controllers.values())
        check.fits(f"a run of {steps:,} steps", self.floats, "use fewer steps, or online()")

        reference = self._names.match("y", "reference", reference)
        load = self._names.match("u", "load", load)
        reach = steps + check.MAX_STACKED  # of the longest preview
        r = check.reference("reference", reference, self.p)[:reach]
        if load is not None and self.q:
            load = check.trajectory("load", load, self.q)[:reach]
        elif load is not None:
            # If the number of inputs is unknown, the loop checks the shape after the first step.
            load = check.array("load", load)
        self.scenario = Scenario(r, load, steps)

    def _design_of(self, name: str) -> AnyController:
        """The controller, or the `Controller` that it wraps."""
        controller = self.controllers[name]
        if isinstance(controller, Controller) or is_control_system(controller):
            return controller
        loop = self._first_loops[name] = fresh_loop(cast(OwnController, controller))
        return loop.controller if isinstance(loop, OnlineController) else controller

    def _prepare(self, plants: Iterable[tuple[str, AnyPlant]]) -> list[Given]:
        """Convert the plants, and check that all have the controllers' sizes and sampling time."""
        m = self._models[0] if self._models else None
        clocks = (each.dt for each in self.controllers.values() if is_control_system(each))
        dt = m.dt if m else next((dt for dt in clocks if dt and dt is not True), None)
        other = "the controller" if m else "the first plant"
        found: list[Given] = []
        for name, each in plants:
            given = converted(name, each, self._models, dt)
            plant = given.plant
            q = getattr(plant, "inputs", None)
            p = np.size(plant.output(check.vector(f"{name}'s x0", plant.x0)))
            if not found:
                self.q, self.p, dt = (m.q, m.p, m.dt) if m else (q, p, plant.dt)
            self.q = self.q or q
            check.same_dt(name, check.positive(f"{name}'s dt", plant.dt), other, dt or 0.0)
            for kind, has, needs in (("inputs", q, self.q), ("outputs", p, self.p)):
                if has not in (None, needs):
                    raise ValueError(f"{name} must have {other}'s {needs} {kind}; it has {has}")
            self._names.add_plant(name, plant)
            found.append(given)
        self.dt = float(dt or 0)
        return found

    def is_function(self, number: int) -> bool:
        """Whether that plant is a bare function, whose states may differ between pairings."""
        return self._given[number].kind == "bare function"

    def designs(self, gaps: bool) -> list[Design]:
        """Each controller, ready for plants that can miss a reading, or for those that cannot."""
        found: list[Design] = []
        for name, each in self.controllers.items():
            try:
                if isinstance(each, Controller) and can_share_gains(each) and not gaps:
                    found.append(BatchedController(each, self.scenario))
                elif is_control_system(each):
                    model = self.pairings[name].model
                    found.append(LinearController(name, each, self.dt, self.p, self.q, model))
                else:
                    first = self._first_loops.get(name)
                    found.append(PerPlantController(cast(OwnController, each), self.q, gaps, first))
            except (NumericalError, ValueError) as error:
                error.add_note(f"This was while preparing {name}, before any run.")
                raise
        return found


def converted(name: str, plant: AnyPlant, models: Sequence[LinearModel], dt: float | None) -> Given:
    """A plant, from anything that can stand for one."""
    if isinstance(plant, LinearModel):
        raise TypeError(f"{name} must be a plant; got a LinearModel. Wrap it in LinearPlant")
    if is_control_system(plant):
        converted = FunctionPlant.from_control(plant, dt=dt)
        return Given(name, converted, "bare linear system" if is_linear(plant) else "plant")
    if callable(plant) and not hasattr(plant, "step"):
        if not models:
            raise TypeError(f"{name} is a function, with no model to follow: use FunctionPlant")
        return Given(name, on_states_of(models[0], plant), "bare function")
    missing = [member for member in ("dt", "x0", "step", "output") if not hasattr(plant, member)]
    if missing:
        raise TypeError(
            f"{name} must be a plant, a function or a python-control system; got "
            f"{type(plant).__name__}, which lacks {', '.join(missing)}"
        )
    return Given(name, operating_points.unwrapped(name, cast(Plant, plant)), "plant")


def _model_of(design: AnyController) -> LinearModel | None:
    """The model that a controller was designed on."""
    if isinstance(design, Controller):
        return design.filter.model
    start = start_of(design) if is_control_system(design) else None
    return start.model if start else None


def _check_alike(by_name: Mapping[str, LinearModel]) -> None:
    models = list(by_name.items())
    for name, other in models[1:]:
        first, model = models[0]
        check.same_dt(name, other.dt, first, model.dt)
        if (other.q, other.p) != (model.q, model.p):
            raise ValueError(
                f"controllers must share their inputs and outputs; {first} has "
                f"{sizes(model)} and {name} has {sizes(other)}"
            )


class Names:
    """Refuses a loop whose signals are in different orders, and reorders labelled trajectories."""

    def __init__(self) -> None:
        self._plants: dict[Pair, str] = {}  # the first plant with these names
        self._controllers: list[tuple[str, SignalInfo]] = []

    def add_plant(self, name: str, plant: Plant) -> None:
        known = _names_of_plant(plant)
        if known is None:  # a wrapper may forward either method to a built-in plant
            one, other = (
                _names_of_plant(getattr(method, "__self__", None)) or SignalInfo()
                for method in (plant.step, plant.output)
            )
            known = SignalInfo(one.inputs, other.outputs)
        if known.inputs or known.outputs:
            self._plants.setdefault((tuple(known.inputs), tuple(known.outputs)), name)

    def add_controllers(self, designs: Mapping[str, AnyController], p: int) -> None:
        """Check them against each other and against the plants, which have p outputs."""
        for name, design in designs.items():
            for known in _names_of_controller(design, p):
                for other_name, other in self._controllers:
                    check_signals(name, known, other_name, other)
                for pair, plant_name in self._plants.items():
                    check_signals(plant_name, SignalInfo(*pair), name, known)
                self._controllers.append((name, known))

    def match(self, signal: Signal, name: str, value: Value) -> Value:
        """A trajectory in the order of the loop, whichever of its parts has the names."""
        plants = {
            plant: inputs if signal == "u" else outputs
            for (inputs, outputs), plant in self._plants.items()
        }
        if any(labels_of(value)):  # one order must then suit every plant
            for one, other in itertools.combinations(plants.items(), 2):
                check_order(*one, *other)
        for names in plants.values():
            value = by_name(name, value, names)
        for _, known in self._controllers:
            value = matched(signal, name, value, known, in_time=True)
        return value


def _names_of_plant(plant: object) -> SignalInfo | None:
    if isinstance(plant, LinearPlant):
        return signals(plant.model)
    return signals_of_plant(plant) if isinstance(plant, FunctionPlant) else None


def _names_of_controller(design: AnyController, p: int) -> Sequence[SignalInfo]:
    """What it calls the plant's inputs and outputs. Both r and y may name the outputs."""
    if isinstance(design, Controller):
        return [signals_of(design)]
    if not is_control_system(design):
        return []
    if start := start_of(design):
        return [signals(start.model)]
    # Its outputs are the plant's inputs, so python-control's y[0], y[1], … would mislead.
    inputs, takes = _if_named(design.output_labels), list(design.input_labels)
    references = [label.replace("_ref", "") for label in takes[:p]]  # as to_control writes them
    return [SignalInfo(inputs, _if_named(each)) for each in (references, takes[p : 2 * p])]


def _if_named(labels: Sequence[str]) -> Sequence[str]:
    return labels if has_custom_names(labels) else ()
