"""Narrows a proof that pins cannot be met to a small set of pins that conflict.

This is a deletion filter, on groups of pins that halve in size. A pin is dropped only when the
algorithm proves the rest infeasible, so the set that is named always conflicts. If time allows,
none of its pins is spare.
"""

import dataclasses
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gridwright.problems.changes.pins import PINS, Pin, read_pins
from gridwright.problems.loading import Case, restore
from gridwright.problems.result import violation_from
from gridwright.sdk.declaration import Algorithm
from gridwright.sdk.run import Run
from gridwright.tables import InputError
from gridwright.v1.runner_pb2 import Infeasibility, Signal

_MIN_TRIAL_SECONDS = 3.0
_MAX_TRIALS_AT_LIMIT = 8
"""All trials together may take as long as this many that run to their time limit."""
_POLL_SECONDS = 0.05


class Execution:
    """One algorithm on one case. Give its `send` to the `Run`, and then `execute` that."""

    def __init__(
        self,
        algorithm: Algorithm,
        case: Case[Any, Any],
        parameters: Any,
        send: Callable[[Signal], None],
    ) -> None:
        self._algorithm = algorithm
        self._case = case
        self._parameters = parameters
        self._send = send
        self._proof: Infeasibility | None = None

    def send(self, signal: Signal) -> None:
        if signal.HasField("infeasible"):
            self._proof = signal.infeasible
        self._send(signal)

    def execute(self, run: Run[Any]) -> None:
        """Search, and if there is no plan, find which pins are the cause."""

        def search(instance: Any, parameters: Any, run: Run[Any]) -> None:
            self._algorithm.search(instance, parameters, run)
            if self._proof is not None and run.best_plan is None:
                self._narrow(run, self._proof)

        narrowing = dataclasses.replace(self._algorithm, search=search)
        narrowing.execute(self._case.instance, self._parameters, run)

    def _narrow(self, run: Run[Any], proof: Infeasibility) -> None:
        case = self._case
        if PINS not in case.problem.features(case.instance):
            return
        pins = read_pins(case.tables[PINS], lambda: case.problem.decisions(case.instance))
        named = {tuple(conflict.subject) for conflict in proof.conflicts if conflict.code == "pin"}
        kept = [pin for pin in pins if pin.conflict().subject in named] or list(pins)
        trial_seconds = max(_MIN_TRIAL_SECONDS, 3 * run.elapsed)
        deadline = run.elapsed + min(run.time_left / 2, _MAX_TRIALS_AT_LIMIT * trial_seconds)
        size = len(kept)
        position = 0
        while size and not run.should_stop and run.elapsed < deadline:
            if position >= len(kept):
                size = size // 2
                position = 0
                continue
            rest = kept[:position] + kept[position + size :]
            if smaller := self._prove(rest, run, min(trial_seconds, deadline - run.elapsed)):
                kept = rest
                proof = smaller
            else:
                position += size
        others = [violation_from(c) for c in proof.conflicts if c.code != "pin"]
        run.infeasible(proof.message, [*(pin.conflict() for pin in kept), *others])

    def _prove(self, pins: Sequence[Pin], run: Run[Any], seconds: float) -> Infeasibility | None:
        """The algorithm's proof that there is no plan with these pins alone, if it finds one."""
        proofs: list[Infeasibility] = []
        stop_flag = np.zeros(1, dtype=np.uint8)
        has_ended = threading.Event()

        def observe(signal: Signal) -> None:
            if signal.HasField("infeasible"):
                proofs.append(signal.infeasible)
            elif signal.offer.feasible:
                stop_flag[0] = 1

        def pass_on_stop() -> None:
            while not has_ended.wait(_POLL_SECONDS):
                if run.should_stop or trial.should_stop:
                    stop_flag[0] = 1

        message = self._case.changed_message
        message.ClearField(PINS)
        try:
            case = restore(self._case.problem, message, {}, pins=[pin.text for pin in pins])
            self._algorithm.admit(case.instance)
            trial = Run(
                case,
                seed=run.seed,
                threads=run.threads,
                time_limit=seconds,
                stop_flag=stop_flag,
                send=observe,
            )
            threading.Thread(target=pass_on_stop, daemon=True).start()
            self._algorithm.execute(case.instance, self._parameters, trial)
        except InputError:  # Without a pin, the instance may be too large for this algorithm.
            return None
        finally:
            has_ended.set()
        return proofs[-1] if proofs and trial.best_plan is None else None
