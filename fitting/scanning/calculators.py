"""The ASE calculators that a user can name, and how the molecule's charge reaches them."""

import contextlib
import hashlib
import importlib
import importlib.metadata
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, FileIOCalculator
from ase.calculators.genericfileio import GenericFileIOCalculator

from jaxdih.errors import InputError

from .molecule import with_charge

_FORMS = "xtb, pyscf:METHOD/BASIS, or MODULE:FUNCTION for a function that returns an ASE calculator"
_CORRELATED = {"mp2": "MP2", "ccsd": "CCSD", "ccsd(t)": "CCSD"}
_LEAST_IONISATION = 1e-3  # eV


class CalculatorFailure(Exception):
    """The calculator gave no result, which it may yet do in another run."""


class Method(Calculator):
    """The user's calculator for one molecule: told its charge, and asked once for each geometry.

    Attributes:
        label: What each frame records.
        version: Changes when the code behind the label does. None if that cannot be told.
        is_built_in: The version tells all. A user's function may also depend on other things.
        calls: The calls of the calculator in this process.
    """

    implemented_properties = ["energy", "forces"]  # noqa: RUF012

    def __init__(self, spec: Any, atoms: Atoms, *, forces: bool) -> None:
        super().__init__()
        self._spec, self._forces, self.calls = spec, forces, 0
        self.label, self.version, self.is_built_in, _ = _resolved(spec, atoms)
        self._inner = self._new_calculator(atoms)
        if forces and "forces" not in getattr(self._inner, "implemented_properties", ["forces"]):
            raise InputError(f"{self.label} gives no forces; use it for --single-point only.")
        self._stated_charge = getattr(self._inner, "parameters", {}).get("charge")
        if self._stated_charge not in (None, 0, atoms.info["charge"]):
            raise InputError(
                f"{self.label} sets the charge {self._stated_charge}, but the molecule's is "
                f"{atoms.info['charge']}; leave it out there, and use --charge if need be."
            )

    def __getstate__(self) -> dict[str, Any]:
        """Leave the calculator behind, for each process makes its own."""
        return vars(self) | {"_inner": None}

    def calculate(self, atoms: Any = None, *_: Any, **__: Any) -> None:
        """Fill `results`, or raise a `CalculatorFailure`."""
        super().calculate(atoms)
        atoms = atoms.copy()
        atoms.calc = self._inner = self._inner or self._new_calculator(atoms)
        self.calls += 1
        try:
            with _charge_among(getattr(self._inner, "parameters", {}), atoms.info["charge"]):
                # Forces come first, since a calculation of the forces also gives the energy.
                results = {"forces": atoms.get_forces()} if self._forces else {}
                results["energy"] = float(atoms.get_potential_energy())
            if not all(np.isfinite(value).all() for value in results.values()):
                raise ArithmeticError("the result is not finite")
        except Exception as error:
            self._inner = None  # or the next point might start from a spoilt wave function
            raise CalculatorFailure(f"{self.label} failed ({_words(error)})") from error
        self.results = results

    def require_heed_of_charge(self, ion: Atoms) -> None:
        """Refuse a calculator that takes an ion for the neutral molecule."""
        charge = ion.info["charge"]
        if not charge or self.is_built_in or self._stated_charge:
            return
        with contextlib.suppress(CalculatorFailure):  # many fail on a radical, and so heed it
            neutral = self.get_potential_energy(with_charge(ion, 0))
            self._inner = None  # it may remember the charge of its first call
            if abs(self.get_potential_energy(ion) - neutral) < _LEAST_IONISATION:
                raise InputError(
                    f"{self.label} gives the same energy with the charge {charge} as with none; "
                    "use a calculator that knows ions. If yours is made for this ion, say so "
                    f"with `calculator.parameters['charge'] = {charge}`."
                )

    def _new_calculator(self, atoms: Atoms) -> Any:
        *_, function = _resolved(self._spec, atoms)
        try:
            made = function()
        except Exception as error:
            raise InputError(
                f"The calculator {self.label} cannot be set up: {_words(error)}."
            ) from error
        if not hasattr(made, "get_potential_energy"):
            raise InputError(
                f"{self.label} returned {made!r:.60}; make it return an ASE calculator."
            )
        uses_files = isinstance(made, FileIOCalculator | GenericFileIOCalculator)
        if uses_files and multiprocessing.parent_process():  # jobs must not share their files
            made.directory = Path(made.directory) / f"job-{os.getpid()}"
        return made


@contextlib.contextmanager
def _charge_among(parameters: dict[str, Any], charge: int) -> Iterator[None]:
    """ORCA and others look only there. It is taken out again, for the user's next molecule."""
    before = dict(parameters)
    if charge:
        parameters["charge"] = charge
    try:
        yield
    finally:
        if "charge" in before:
            parameters["charge"] = before["charge"]
        elif charge:
            del parameters["charge"]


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
            # PySCF would read the double hybrid PBE0-2 as PBE0 less functional number 2.
            if any(factor < 0 for _, factor in dft.libxc.parse_xc(self._theory)[1]):
                raise ValueError(f"PySCF has no functional {self._theory}")
            self._molecule.RKS(xc=self._theory).get_dispersion()  # which may not be installed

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
        # How PySCF says that there is none depends on how it stores the basis.
        with (
            contextlib.suppress(RuntimeError, TypeError, OSError),
            warnings.catch_warnings(action="ignore"),
        ):
            found[symbol] = load_ecp(basis, symbol)
    return {symbol: potential for symbol, potential in found.items() if potential}


def _resolved(spec: Any, atoms: Atoms) -> tuple[str, str | None, bool, Callable[[], Any]]:
    """Return a `Method`'s label, version and `is_built_in`, and what makes its calculator."""
    if hasattr(spec, "get_potential_energy") and not isinstance(spec, type):
        return type(spec).__name__, None, False, lambda: spec
    if callable(spec):
        return getattr(spec, "__name__", type(spec).__name__), None, False, spec
    program, _, level = (spec := str(spec).strip()).lower().partition(":")
    if spec.lower() == "xtb":
        return "GFN2-xTB", _version("tblite", "xtb"), True, _xtb
    if program == "pyscf" and level:
        return level.upper(), _version("pyscf", "pyscf"), True, lambda: PySCF(level, atoms)
    source, function = _imported(spec)
    return spec, source and hashlib.sha256(Path(source).read_bytes()).hexdigest(), False, function


def _xtb() -> Any:
    from tblite.ase import TBLite

    return TBLite(method="GFN2-xTB", verbosity=0)


def _imported(spec: str) -> tuple[str | None, Callable[[], Any]]:
    """Return the source file and the function of MODULE:FUNCTION or FILE.py:FUNCTION."""
    place, _, name = spec.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"The calculator is {spec!r:.60}; write {_FORMS}.")
    file = Path(place) if place.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"There is no file {file}; check the path of the calculator {spec}.")
    sys.path.insert(0, folder := str((file.parent if file else Path()).resolve()))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(file.stem if file else place)
    except Exception as error:
        raise InputError(
            f"The calculator {spec} cannot be imported ({_words(error)}); the module must be "
            "installed, or lie in the working directory."
        ) from error
    finally:
        sys.path.remove(folder)
    source = getattr(module, "__file__", None)
    if file and not (source and Path(source).resolve() == file.resolve()):
        raise InputError(f"{file} has the name of {source or 'a part of Python'}; rename it.")
    if not callable(function := getattr(module, name, None)):
        raise InputError(
            f"{source or place} has no function {name}; name one that returns a calculator."
        )
    return source, function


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
