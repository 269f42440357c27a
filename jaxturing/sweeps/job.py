"""Everything that is computed for a chunk of members. A job can be sent to another machine."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from jaxturing.analysis.modes import Mode, has_state
from jaxturing.codes import MemberStatus
from jaxturing.model import Model, with_params
from jaxturing.numerics.arrays import take
from jaxturing.sweeps.batching import batched, tile_width
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.extras import Extra
from jaxturing.sweeps.functions import Function, Outputs, function_tile, with_dimensions
from jaxturing.sweeps.linear import Analyser, mode_variables
from jaxturing.sweeps.runs import Simulator
from jaxturing.sweeps.variables import Variable, stored_name


class Chunk(NamedTuple):
    """A chunk's variables, and the first error that the user's function raised in it."""

    variables: dict[str, Variable]
    error: str | None = None


class Work(Protocol):
    """What threads and clusters need of a job. Its model and function are the user's own code."""

    @property
    def model(self) -> Model: ...

    @property
    def function(self) -> Function | None: ...

    def __call__(self, values: Values, start: int) -> Chunk: ...


@dataclass
class Job:
    analyser: Analyser
    threshold: Extra | None
    amplitude: Extra | None
    simulator: Simulator | None
    function: Function | None
    lists_parameters: bool

    @property
    def model(self) -> Model:
        return self.analyser.model

    @property
    def extras(self) -> list[Extra]:
        return [extra for extra in (self.threshold, self.amplitude) if extra]

    def prepare(self) -> None:
        """Do what all chunks share, so that its errors come first and threads do not repeat it."""
        simulator = self.simulator
        if simulator and not simulator.needs_state and self.analyser.conserves_a_total():
            self.analyser.plan = None
        _ = self.analyser.plan

    def __call__(self, values: Values, start: int) -> Chunk:
        """`start` is the number of the first member."""
        model = self.analyser.model
        mode, count = self.analyser(values)
        variables = mode_variables(model, mode) | {"states": Variable(count.astype(np.int16))}
        if self.lists_parameters:
            variables |= {stored_name(name): Variable(column) for name, column in values.items()}
        for extra in self.extras:
            variables |= extra.of_chunk(self.analyser, values, mode)
        more = Chunk({})
        if self.simulator:
            variables["linear_wavelength"] = variables["wavelength"]
            more = self._simulated(self.simulator, values, mode, variables["status"].values, start)
        elif self.function:
            more = self._applied(self.function, values, mode, variables["status"].values)
        return Chunk(variables | more.variables, more.error)

    def _applied(self, function: Function, values: Values, mode: Mode, status: np.ndarray) -> Chunk:
        model, found = self.analyser.model, has_state(mode)
        if function.traces(model, take(mode, 0)):
            width = tile_width(4096, self.analyser.most)
            named = batched(function_tile, width, model, (values, mode), function)
            rows = {k: np.moveaxis(np.where(found, x, np.nan), -1, 0) for k, x in named.items()}
            return Chunk({name: with_dimensions(name, x) for name, x in rows.items()})
        outputs = Outputs(function, len(found))
        for row in np.flatnonzero(found).tolist():
            if not outputs.add(row, take(mode, row), with_params(model, take(values, row))):
                status[row] = MemberStatus.FUNCTION_FAILED
        return Chunk(outputs.variables, outputs.error)

    def _simulated(
        self, simulator: Simulator, values: Values, mode: Mode, status: np.ndarray, start: int
    ) -> Chunk:
        count, seeds = len(status), simulator.seeds
        run_seeds = simulator.run_seeds(start, start + count).ravel()
        status = np.repeat(status, seeds)
        variables = simulator.blanks(count * seeds)
        variables |= {"status": Variable(status), "run_seed": Variable(run_seeds)}
        (rows,) = np.nonzero(simulator.can_start(status))
        members = take(values, rows // seeds), take(mode.state, rows // seeds), run_seeds[rows]
        outputs = self.function and Outputs(self.function, count * seeds)
        runs = simulator.runs(members, self.analyser.most * seeds)
        for row, run in zip(rows.tolist(), runs, strict=True):
            simulator.record(run, int(mode.regime[row // seeds]), variables, row)
            if outputs and run.ok:
                model = with_params(simulator.model, take(values, row // seeds))
                status[row] = (
                    MemberStatus.OK
                    if outputs.add(row, run, model)
                    else MemberStatus.FUNCTION_FAILED
                )
        variables |= outputs.variables if outputs else {}
        by_member = {name: by_seed(variable, seeds) for name, variable in variables.items()}
        return Chunk(by_member, outputs.error if outputs else None)


def by_seed(variable: Variable, seeds: int) -> Variable:
    values, dims = variable
    if seeds == 1:
        return variable
    return Variable(values.reshape(-1, seeds, *values.shape[1:]), ("seed", *dims))
