"""The ASE calculators that a user can name, and how the molecule's charge reaches them."""

import contextlib
import hashlib
import importlib
import importlib.metadata
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, FileIOCalculator
from ase.calculators.genericfileio import GenericFileIOCalculator

from jaxdih.errors import InputError

_FORMS = "xtb, pyscf:METHOD/BASIS, or MODULE:FUNCTION for a function that returns an ASE calculator"
_CORRELATED = {"mp2": "MP2", "ccsd": "CCSD", "ccsd(t)": "CCSD"}


class Method(NamedTuple):
    """A way to calculate energies.

    Attributes:
        name: What each frame records.
        spec: What the user gave: text, a function or a calculator.
        version: Changes when the code behind the name does. None if that cannot be told.
        is_built_in: The version tells all. A user's function may also depend on other things.
    """

    name: str
    spec: Any
    version: str | None
    is_built_in: bool = False


class CalculatorFailure(Exception):
    """The calculator gave no result, which it may yet do in another run."""


def method_of(spec: Any, atoms: Atoms, *, forces: bool) -> Method:
    """Return the method, or raise an `InputError` if it cannot treat these atoms."""
    if not isinstance(spec, str):
        method = Method(_name(spec), spec, None)
    elif (spec := spec.strip()).lower() == "xtb":
        method = Method("GFN2-xTB", "xtb", _version("tblite", "xtb"), is_built_in=True)
    elif (spec_in_lower := spec.lower()).startswith("pyscf:"):
        name = spec.partition(":")[2].upper()
        method = Method(name, spec_in_lower, _version("pyscf", "pyscf"), is_built_in=True)
    else:
        source = getattr(_imported(spec)[0], "__file__", None)
        method = Method(
            spec, spec, source and hashlib.sha256(Path(source).read_bytes()).hexdigest()
        )
    made = _calculator(method.spec, atoms)
    if forces and "forces" not in getattr(made, "implemented_properties", ["forces"]):
        raise InputError(f"{method.name} gives no forces; use it for --single-point only.")
    return method


class Counted(Calculator):
    """A method's calculator, asked once for each geometry, with its calls counted."""

    implemented_properties = ["energy", "forces"]  # noqa: RUF012

    def __init__(self, method: Method, *, forces: bool) -> None:
        super().__init__()
        self._method, self._forces, self._inner, self.calls = method, forces, None, 0

    def calculate(self, atoms: Any = None, *_: Any, **__: Any) -> None:
        """Fill `results`, or raise a `CalculatorFailure`."""
        super().calculate(atoms)
        atoms = atoms.copy()
        atoms.calc = self._inner = self._inner or _calculator(self._method.spec, atoms)
        self.calls += 1
        try:
            # Forces come first, since a calculation of the forces also gives the energy.
            results = {"forces": atoms.get_forces()} if self._forces else {}
            results["energy"] = float(atoms.get_potential_energy())
            if not all(np.isfinite(value).all() for value in results.values()):
                raise ArithmeticError("the result is not finite")
        except Exception as error:
            self._inner = None  # or the next point might start from a spoilt wave function
            raise CalculatorFailure(f"{self._method.name} failed ({_words(error)})") from error
        self.results = results


class PySCF(Calculator):
    """Closed-shell Hartree-Fock, DFT, MP2 or coupled cluster, with PySCF's defaults."""

    def __init__(self, level: str, atoms: Atoms) -> None:
        from pyscf import dft, gto

        super().__init__()
        self._theory, _, basis = level.partition("/")
        if not (self._theory and basis):
            raise ValueError("write METHOD/BASIS, as in pyscf:b3lyp/def2-svp")
        self.implemented_properties = ["energy"] + ["forces"] * (self._theory != "ccsd(t)")
        self._molecule = gto.M(
            atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
            basis=basis,
            ecp=_core_potentials(basis, atoms),
            charge=atoms.info["charge"],
            verbose=0,
        )
        self._is_dft, self._density = self._theory not in ("hf", *_CORRELATED), None
        if self._is_dft:
            dft.libxc.parse_xc(self._theory)

    def calculate(self, atoms: Any = None, properties: Any = ("energy",), *_: Any) -> None:
        """Fill `results`, starting from the last geometry's density."""
        super().calculate(atoms)
        molecule = self._molecule.set_geom_(atoms.positions, inplace=False)
        solver = molecule.RKS(xc=self._theory) if self._is_dft else molecule.RHF()
        if not solver.run(self._density).converged:
            raise RuntimeError("the SCF did not converge")
        self._density = solver.make_rdm1()
        if self._theory in _CORRELATED:
            solver = getattr(solver, _CORRELATED[self._theory])().run()
            if not getattr(solver, "converged", True):
                raise RuntimeError("the amplitudes did not converge")
        triples = solver.ccsd_t() if self._theory == "ccsd(t)" else 0.0
        self.results = {"energy": (solver.e_tot + triples) * units.Hartree}
        if "forces" in properties:
            gradient = solver.nuc_grad_method()
            if self._is_dft:
                gradient.grid_response = True
            self.results["forces"] = -gradient.kernel() * units.Hartree / units.Bohr


def _core_potentials(basis: str, atoms: Atoms) -> dict[str, Any]:
    """Return those that belong to the basis, as for iodine in def2; PySCF does not add them."""
    from pyscf.gto.basis import load_ecp

    found = {}
    for symbol in {atom.symbol for atom in atoms if atom.number > 2}:
        with contextlib.suppress(RuntimeError):
            found[symbol] = load_ecp(basis, symbol)
    return {symbol: potential for symbol, potential in found.items() if potential}


def _calculator(spec: Any, atoms: Atoms) -> Any:
    """Return a new calculator for these atoms, whose `info` has their charge."""
    name, function = _name(spec), _function(spec, atoms)
    try:
        made = function()
    except Exception as error:
        raise InputError(f"The calculator {name} cannot be set up: {_words(error)}.") from error
    if not hasattr(made, "get_potential_energy"):
        raise InputError(f"{name} returned {made!r:.60}; make it return an ASE calculator.")

    # Some calculators, such as ORCA's, take the charge only from their parameters.
    charge, parameters = atoms.info["charge"], getattr(made, "parameters", {})
    if parameters.get("charge") not in (None, 0, charge):
        raise InputError(
            f"{name} sets the charge {parameters['charge']}, but the molecule's is {charge}; "
            "leave it out there, and use --charge if need be."
        )
    if charge:
        parameters["charge"] = charge
    uses_files = isinstance(made, FileIOCalculator | GenericFileIOCalculator)
    if uses_files and multiprocessing.parent_process():  # or jobs would read each other's output
        made.directory = Path(made.directory) / f"job-{os.getpid()}"
    return made


def _name(spec: Any) -> str:
    return spec if isinstance(spec, str) else getattr(spec, "__name__", type(spec).__name__)


def _function(spec: Any, atoms: Atoms) -> Callable[[], Any]:
    if hasattr(spec, "get_potential_energy") and not isinstance(spec, type):
        return lambda: spec
    if callable(spec):
        return spec
    if spec == "xtb":
        return _xtb
    if str(spec).startswith("pyscf:"):
        return lambda: PySCF(spec.partition(":")[2], atoms)
    return _imported(str(spec))[1]


def _xtb() -> Any:
    from tblite.ase import TBLite

    return TBLite(method="GFN2-xTB", verbosity=0)


def _imported(spec: str) -> tuple[Any, Callable[[], Any]]:
    """Return the module and the function of MODULE:FUNCTION or FILE.py:FUNCTION."""
    place, _, name = spec.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"The calculator is {spec!r:.60}; write {_FORMS}.")
    folder, title = (
        (Path(place).parent, Path(place).stem) if place.endswith(".py") else (".", place)
    )
    try:
        with _searching(folder):
            module = importlib.import_module(title)
    except Exception as error:
        raise InputError(
            f"The calculator {spec} cannot be imported ({_words(error)}); the module must be "
            "installed, or lie in the working directory."
        ) from error
    if not callable(function := getattr(module, name, None)):
        source = getattr(module, "__file__", title)
        raise InputError(f"{source} has no function {name}; name one that returns a calculator.")
    return module, function


@contextlib.contextmanager
def _searching(folder: Path | str) -> Iterator[None]:
    sys.path.insert(0, entry := str(Path(folder).resolve()))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(entry)


def _version(package: str, extra: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        raise InputError(
            f"This calculator needs {package}; install jaxdih's `{extra}` extra, or run "
            f"`pip install {package}`."
        ) from None


def _words(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}"
