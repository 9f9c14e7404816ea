"""Computes the rows of the long runs of a model written in Python."""

from __future__ import annotations

import functools

from distsim.adapters.caller import Request
from distsim.adapters.long_runs.kinds import process_of
from distsim.adapters.long_runs.runs import Edges, Run, Runs, is_state_on_offer, with_failure
from distsim.adapters.python.caller import PythonCaller
from distsim.adapters.seeding.generators import Generators
from distsim.rows import Block, Failure, Model, Reply, Rows, Span


def new_run(output: object, request: Request, edges: Edges, point: int) -> Run:
    """Return a run of a sweep point, at the start of the process that a model has returned."""
    process = process_of(output, request.watched)
    observer = process.batches if request.reducer else None
    return Run(process, observer, edges(point))


class PythonRunCaller(PythonCaller):
    """A caller whose rows are the stretches of one long run for each scenario."""

    def __init__(self, model: Model, request: Request, edges: Edges) -> None:
        super().__init__(model, request)
        self._edges = edges
        self._runs = Runs()

    def run(self, block: Block) -> Reply:
        """Compute a block, and send with its rows any states of runs that were saved meanwhile."""
        self._runs.keep_only(block.live)
        reply = super().run(block)
        reply.states = self._runs.take_states()
        return reply

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Go on with the span's run, or start it, and return the span's first rows."""
        run_number = self.request.scenarios[span.scenario].copy
        reduction = self.request.reduction(span)
        outside_objects = functools.partial(self._outside_objects, span.scenario)
        try:
            with self._generators_for(span.scenario) as generators:
                self._seed_checks.current_replication = lambda: run_number
                run = self._runs.take(span, outside_objects)
                if run:
                    generators.set(run.generators)
                elif is_state_on_offer(span):
                    return []
                else:
                    run = self._start_run(span.scenario, generators)
                run.extend(span, deadline, reduction)
                run.generators = generators.get()
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if self._stop_sharing_arrays_after(error, span.scenario):
                return self.rows(span, deadline)
            return with_failure(span, reduction.rows(), Failure.of(error))
        self._runs.hold(span.scenario, run)
        self._runs.save_if_due(span.scenario, outside_objects)
        self._remark_on_run(run)
        return reduction.rows()

    def _start_run(self, index: int, generators: Generators) -> Run:
        """Seed the generators and call the model, to start the run of the scenario at this index.

        A point's runs draw as its replications would: the first as replication 0, and so on.
        """
        scenario = self.request.scenarios[index]
        self._streams.clear()  # a run keeps its stream, so no other may get the same object
        generators.seed(self._family(index), scenario.copy)
        output_of = self._output_function(index)
        return new_run(output_of(scenario.copy), self.request, self._edges, scenario.point)

    def _outside_objects(self, scenario: int) -> dict[str, object] | None:
        """Return by name the objects that the model reaches, which a saved run need not copy.

        Return None if the model has changed any, since a run's state is then not all in the run.
        """
        if self._walk_model().parts != self._reached.parts:
            return None
        objects = self._reached.objects()
        for number, generator in enumerate(self._prepare(scenario).held_generators):
            objects[f"held {number}"] = generator
        return objects

    def _remark_on_run(self, run: Run) -> None:
        """Note a run's outputs that are no numbers, and the first time, any changed variables."""
        if self._trial_rows_left:  # here the whole first span serves as the trial
            self._trial_rows_left = 0
            self._warn_of_changed_variables()
        self.remarks.left_out.update(getattr(run.process, "left_out", ()))
        self.remarks.offered.update(getattr(run.process, "offered", ()))
        for name, clock in getattr(run.process, "clocks", {}).items():
            self.remarks.notes.add(clock.note(name))
