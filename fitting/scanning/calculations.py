"""Relaxations and single points, in this process or in several."""

import concurrent.futures as futures
import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from jaxdih.errors import InputError

from .calculators import CalculatorFailure, Method
from .molecule import Molecule

#: The largest force on an atom of a relaxed point, in eV/angstrom, but for the one on the angle.
LARGEST_FORCE = 0.02
_MOST_STEPS = 200


class Outcome(NamedTuple):
    """A geometry and its energy in eV, or why there is none and whether another try could help."""

    positions: np.ndarray
    energy: float
    calls: int
    failure: str = ""
    is_final: bool = True


class Calculations(NamedTuple):
    """What is calculated for a molecule. `energies` is the method of the single points."""

    molecule: Molecule
    geometries: Method
    energies: Method | None

    def relax(self, positions: np.ndarray, dihedral: tuple[int, ...]) -> Outcome:
        """Minimise the energy, with only the angle of `dihedral` fixed."""
        atoms, before = self.molecule.at(positions), self.geometries.calls
        atoms.calc, energy, is_final = self.geometries, np.nan, True
        try:
            with _sella() as sella:
                fixed = sella.Constraints(atoms)
                fixed.fix_dihedral(dihedral)
                search = sella.Sella(atoms, order=0, internal=True, constraints=fixed, logfile=None)
                converged = search.run(LARGEST_FORCE, _MOST_STEPS)
            energy = atoms.get_potential_energy()
            failure = self.molecule.changed_bonds(atoms.positions)
            if not (failure or converged):
                failure = f"the relaxation did not converge in {_MOST_STEPS} steps"
        except CalculatorFailure as error:
            failure, is_final = str(error), False
        except InputError:
            raise
        except (RuntimeError, ValueError, AssertionError) as error:
            failure = f"the relaxation broke down ({error})"
        return Outcome(atoms.positions, energy, self.geometries.calls - before, failure, is_final)

    def energy(self, positions: np.ndarray, *, final: bool) -> Outcome:
        """Calculate one energy, by the method of the single points or else of the geometries."""
        atoms = self.molecule.at(positions)
        atoms.calc = self.energies if final else self.geometries
        try:
            return Outcome(positions, atoms.get_potential_energy(), 1)
        except CalculatorFailure as error:
            return Outcome(positions, np.nan, 1, str(error), is_final=False)


@contextlib.contextmanager
def _sella() -> Iterator[Any]:
    """Yield Sella. The options that it gives JAX as it is imported hold only within this block."""
    callers = _jax_options()
    sella, own = _import_sella()
    try:
        _set_jax_options(own)
        with jax.enable_x64(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="sella")
            yield sella
    finally:
        _set_jax_options(callers)


@functools.cache
def _import_sella() -> tuple[Any, dict[str, Any]]:
    with _environment({}):
        import sella
    return sella, _jax_options()


def _jax_options() -> dict[str, Any]:
    cache = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    options = {name: getattr(jax.config, name) for name in cache}
    return options | {"jax_enable_x64": jax.enable_x64.get_global()}


def _set_jax_options(options: dict[str, Any]) -> None:
    for name, value in options.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@contextlib.contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Give variables their defaults, and at the end remove all that are new."""
    old = set(os.environ)
    os.environ.update({name: value for name, value in defaults.items() if name not in old})
    try:
        yield
    finally:
        for name in set(os.environ) - old:
            del os.environ[name]


Task: TypeAlias = Callable[[Calculations], Outcome]
#: Yields the calculation that it needs next, and is sent the outcome.
Job: TypeAlias = Generator[Task, Any, None]


def run_jobs(jobs: Sequence[Job], calculations: Calculations, processes: int) -> None:
    """Run the jobs to their ends. Only their tasks go to other processes."""
    if (processes := min(processes, len(jobs))) <= 1:
        for job in jobs:
            task = _next(job, None)
            while task:
                task = _next(job, task(calculations))
        return
    with _workers(processes, calculations) as pool:
        running = {pool.submit(_work, task): job for job in jobs if (task := _next(job, None))}
        while running:
            for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                if task := _next(job := running.pop(done), done.result()):
                    running[pool.submit(_work, task)] = job


def _next(job: Job, outcome: Outcome | None) -> Task | None:
    try:
        return job.send(outcome)
    except StopIteration:
        return None


@contextlib.contextmanager
def _workers(count: int, calculations: Calculations) -> Iterator[futures.Executor]:
    try:
        pickle.dumps(calculations)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError(
            "The calculator cannot be sent to other processes; name it as 'MODULE:FUNCTION', "
            "or use jobs=1."
        ) from None
    context = multiprocessing.get_context("spawn")  # JAX does not survive a fork
    lifeline, held_end = context.Pipe(duplex=False)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = futures.ProcessPoolExecutor(count, context, _start_worker, (calculations, lifeline))
    try:
        with _environment({"OMP_NUM_THREADS": str(max(1, (cores or 1) // count))}):
            yield pool
        pool.shutdown()
    except futures.BrokenExecutor:
        raise InputError(
            "One of the jobs crashed or was killed, perhaps for want of memory. The finished "
            "points are saved; run the scan again, with fewer --jobs if need be. A Python script "
            "must call it under `if __name__ == '__main__':`."
        ) from None
    finally:
        held_end.close()
        pool.shutdown(cancel_futures=True)


_calculations: Calculations


def _start_worker(calculations: Calculations, lifeline: Connection) -> None:
    def end_with_parent() -> None:
        lifeline.poll(None)  # returns when the parent closes its end, or dies
        os._exit(1)

    global _calculations
    signal.signal(signal.SIGINT, lambda *_: os._exit(1))
    threading.Thread(target=end_with_parent, daemon=True).start()
    _calculations = calculations


def _work(task: Task) -> Outcome:
    return task(_calculations)
