"""The program of a child process: load an algorithm, compile its kernels, then run tasks.

On Linux each task runs in a fork of this process, so it starts in milliseconds and leaves
nothing behind for the next. Elsewhere the process runs one task and ends. The evaluator runs
no plugin's code, so its process takes one task after another itself.
"""

import argparse
import contextlib
import gc
import importlib
import mmap
import os
import select
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright import problems
from gridwright.problems.loading import load
from gridwright.runner import wire
from gridwright.runner.importing import without_collection
from gridwright.runner.parentage import end_with_parent
from gridwright.runner.tasks import Send, perform
from gridwright.sdk import Algorithm, InputError
from gridwright.v1.runner_pb2 import Failure, Signal, Task

FORKS = sys.platform == "linux"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--path", help="a folder to import from")
    parser.add_argument("--problem", help="serve this problem's tasks; without it, only declare")
    parser.add_argument("--checks", action="store_true", help="serve the evaluator's tasks")
    parser.add_argument("entry_points", nargs="*")
    arguments = parser.parse_args()
    commands, send = _take_pipes()
    if arguments.path:
        sys.path.insert(0, arguments.path)
    algorithms: list[Algorithm] = []
    with _ending_with_parent():
        for entry_point in arguments.entry_points:
            with _reporting_failure(send, f"{entry_point} cannot be loaded"):
                algorithms += _load(entry_point, send)
            if not arguments.problem:
                send(Signal(finished=True))
        if not arguments.problem or len(algorithms) != len(arguments.entry_points):
            return
        algorithm = algorithms[0] if algorithms else None
        with _reporting_failure(send, "the kernels cannot be compiled"):
            _warm(arguments.problem, algorithm, send)
    if arguments.checks:
        _serve_checks(commands, send)
    else:
        _serve(commands, algorithm, send)


def _take_pipes() -> tuple[int, Send]:
    """Move the runner's pipes out of the way of whatever a plugin or a solver prints."""
    commands, signals = os.dup(0), os.dup(1)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return commands, lambda message: wire.write_frame(signals, message.SerializeToString())


@contextlib.contextmanager
def _ending_with_parent() -> Iterator[None]:
    """While nothing reads the runner's pipe, notice its death by a timer: no thread may start."""
    if not FORKS:
        yield
        return
    parent = os.getppid()
    signal.signal(signal.SIGALRM, lambda *_: os.getppid() == parent or os._exit(1))
    signal.setitimer(signal.ITIMER_REAL, 1.0, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0.0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


@contextlib.contextmanager
def _reporting_failure(send: Send, context: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        send(Signal(failed=Failure(message=str(error), bad_input=True)))
    except BaseException as error:
        cause = "out of memory" if isinstance(error, MemoryError) else str(error)[:2000]
        message = f"{context}: {type(error).__name__}: {cause}"
        send(Signal(failed=Failure(message=message, traceback=traceback.format_exc()[-8000:])))


def _load(entry_point: str, send: Send) -> list[Algorithm]:
    """Declare the algorithm at "module:attribute", or every one that "module" defines."""
    module_name, _, attribute = entry_point.partition(":")
    with without_collection():
        module = importlib.import_module(module_name)
    found = (
        {attribute: getattr(module, attribute)}
        if attribute
        else {
            name: value
            for name, value in vars(module).items()
            if isinstance(value, Algorithm) and value.search.__module__ == module_name
        }
    )
    if not found or not all(isinstance(value, Algorithm) for value in found.values()):
        raise TypeError("it has no function declared with @gridwright.sdk.algorithm")
    for name, algorithm in found.items():
        info = algorithm.info()
        info.entry_point = f"{module_name}:{name}"
        send(Signal(declared=info))
    return list(found.values())


def _warm(problem_name: str, algorithm: Algorithm | None, send: Send) -> None:
    problem = problems.get(problem_name)
    with _on_first_compilation(
        lambda: send(Signal(notice="Compiling kernels before the clock starts; they are cached."))
    ):
        problem.warm()
        if algorithm and algorithm.warm:
            algorithm.warm()
        # Whatever the evaluator imports on first use would else be imported again in every fork.
        case = load(problem, problem.example(problem.tiny_example))
        case.evaluate(case.read_plan(b""))
    gc.freeze()  # A collection in a fork would copy every page that it touches.


@contextlib.contextmanager
def _on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    if "numba" not in sys.modules:
        yield
        return
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, started: Any) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


def _serve(commands: int, algorithm: Algorithm | None, send: Send) -> None:
    while True:
        data = wire.read_frame(commands)
        if data == wire.STOP:  # It came just after its task had ended.
            continue
        stop_flag = np.frombuffer(mmap.mmap(-1, 1), dtype=np.uint8)
        if not FORKS:
            threading.Thread(target=_obey, args=(commands, stop_flag), daemon=True).start()
            _run_and_exit(data, algorithm, stop_flag, send)
        ended, held = os.pipe()
        if (pid := os.fork()) == 0:
            os.close(commands)
            _run_and_exit(data, algorithm, stop_flag, send)
        os.close(held)
        while not (reaped := os.waitpid(pid, os.WNOHANG))[0]:
            ready = select.select([commands, ended], [], [], 0.5)[0]
            if ended in ready:
                reaped = os.waitpid(pid, 0)
                break
            if ready:
                _obey_once(commands, stop_flag)
        os.close(ended)
        if code := os.waitstatus_to_exitcode(reaped[1]):
            # The task may have died halfway through a frame, so the pipe is of no further use.
            os._exit(128 - code if code < 0 else code)
        _end_task(send)


def _serve_checks(commands: int, send: Send) -> None:
    """A check cannot stop early: the runner kills this process instead."""
    from gridwright.runner.checking import check

    end_with_parent(signal.SIGKILL)
    while True:
        if (data := wire.read_frame(commands)) != wire.STOP:
            with _reporting_failure(send, "the evaluator failed"):
                check(Task.FromString(data), send)
            _end_task(send)


def _end_task(send: Send) -> None:
    sys.stderr.flush()
    os.write(2, wire.END_OF_OUTPUT)
    send(Signal(exited=0))


def _run_and_exit(
    data: bytes, algorithm: Algorithm | None, stop_flag: NDArray[np.uint8], send: Send
) -> None:
    try:
        task = Task.FromString(data)
        unnamed = "the study" if task.is_study else "the simulation"
        with _reporting_failure(send, f"{algorithm.name if algorithm else unnamed} failed"):
            perform(task, algorithm, stop_flag, send)
        sys.stderr.flush()
    finally:
        os._exit(0)  # Without waiting for a solver that still works in a thread.


def _obey(commands: int, stop_flag: NDArray[np.uint8]) -> None:
    while True:
        _obey_once(commands, stop_flag)


def _obey_once(commands: int, stop_flag: NDArray[np.uint8]) -> None:
    """Pass a stop on to the task, or end everything if the runner has died."""
    try:
        wire.read_frame(commands)
    except EOFError:
        if FORKS:
            os.killpg(0, signal.SIGKILL)
        os._exit(1)
    stop_flag[0] = 1


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError):
        main()
    os._exit(0)
