"""The coefficient lines of each style. Reading and writing both follow this one description."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from ...styles import series, wells
from ...styles.class2 import Class2, Class2xe
from ...styles.cosine_shift_exp import CosineShiftExp
from ...styles.hybrid import Hybrid, Zero
from ...styles.lepton import Lepton
from ...styles.potential import Potential
from ...styles.spherical import Spherical
from ...styles.table import Table, TableCut

# The numbers after the type, as `LAMMPS's name=field`, or `name=field:rule` with one of `_RULES`.
# A field that occurs several times is filled in order. If the style has a field `terms`, the line
# starts with their count, and the numbers repeat for each.
_MAIN_LINES: dict[type[Potential], str] = {
    series.Harmonic: "K=k d=sign:sign n=n:multiplicity",
    series.Charmm: "K=k n=n:multiplicity d=phase:whole w=weight:weight",
    series.Charmmfsw: "K=k n=n:multiplicity d=phase:whole w=weight:weight",
    series.Fourier: "K=k n=n:multiplicity d=phase",
    series.Opls: "K1=k K2=k K3=k K4=k",
    series.MultiHarmonic: "A1=a A2=a A3=a A4=a A5=a",
    series.NHarmonic: "A=a",
    series.Helix: "A=a B=b C=c",
    wells.Quadratic: "K=k:stiffness phi0=phi0",
    wells.CosineSquaredRestricted: "K=k phi0=phi0",
    CosineShiftExp: "Umin=u_min theta0=theta0 a=a",
    Spherical: "C=amplitude K=multiplier a=shift u=offset L=multiplier b=shift v=offset "
    "M=multiplier c=shift w=offset",
    Class2: "K1=k phi1=phase K2=k phi2=phase K3=k phi3=phase",
    Class2xe: "K1=k phi1=phase K2=k phi2=phase K3=k phi3=phase",
    Table: "",
    TableCut: "K=prefactor angle1=angle1 angle2=angle2",
    Lepton: "",
    Zero: "",
}
_CROSS_TERMS = {
    "mbt": "A1=mbt A2=mbt A3=mbt R2=mbt_length",
    "ebt": "B1=ebt B2=ebt B3=ebt C1=ebt C2=ebt C3=ebt R1=ebt_lengths R3=ebt_lengths",
    "at": "D1=at D2=at D3=at E1=at E2=at E3=at theta1=at_angles theta2=at_angles",
    "aat": "M=aat theta1=aat_angles theta2=aat_angles",
    "bb13": "N=bb13 R1=bb13_lengths R3=bb13_lengths",
}
# The further lines that each type needs, by the keyword that starts them.
_KEYWORD_LINES: dict[type[Potential], dict[str, str]] = {
    Class2: _CROSS_TERMS,
    Class2xe: {
        **_CROSS_TERMS,
        "mbt": f"alpha2=mbt_alpha {_CROSS_TERMS['mbt']}",
        "ebt": f"alpha1=ebt_alphas alpha3=ebt_alphas {_CROSS_TERMS['ebt']}",
        "bb13": "D=bb13 alpha=bb13_alpha R1=bb13_lengths R3=bb13_lengths",
    },
}
#: The words before the numbers, which LAMMPS ignores.
FIRST_WORDS: dict[type[Potential], list[str]] = {TableCut: ["aat"]}
#: What the words after the numbers stand for.
LAST_WORDS: dict[type[Potential], list[str]] = {
    Table: ["file", "keyword"],
    TableCut: ["file", "keyword"],
    Lepton: ['"expression"'],
}

#: Each style's class, by its name in LAMMPS.
STYLES = {style.style: style for style in _MAIN_LINES}
#: The styles whose line starts with a count of terms.
COUNTED_STYLES = tuple(style for style in _MAIN_LINES if "terms" in style.__dataclass_fields__)


class Rule(NamedTuple):
    """What LAMMPS requires of a coefficient."""

    holds: Callable[[float], bool]
    remedy: str


_RULES = {
    "": Rule(math.isfinite, "use a finite number"),
    "whole": Rule(math.isfinite, "use a finite number"),  # and it is written as an integer
    "sign": Rule(lambda value: abs(value) == 1, "use 1 or -1"),
    "multiplicity": Rule(lambda n: 0 <= n < 2**31, "use a multiplicity of 0 or more, below 2^31"),
    "weight": Rule(lambda value: 0 <= value <= 1, "use a weight from 0 to 1"),
    "stiffness": Rule(lambda value: value >= 0, "LAMMPS requires 0 or more"),
}


class Column(NamedTuple):
    """One number on a coefficient line."""

    name: str
    field: str
    angle: bool = False
    integer: bool = False
    rule: Rule = _RULES[""]


def _lines_of(style: type[Potential]) -> dict[str, list[Column]]:
    metadata = {field.name: field.metadata for field in dataclasses.fields(style)}

    def column(name: str, field: str, rule: str = "") -> Column:
        integer = metadata[field].get("whole", False) or rule == "whole"
        return Column(name, field, metadata[field].get("angle", False), integer, _RULES[rule])

    lines = {"": _MAIN_LINES[style], **_KEYWORD_LINES.get(style, {})}
    return {
        keyword: [column(*word.replace(":", "=").split("=")) for word in words.split()]
        for keyword, words in lines.items()
    }


#: For each style, the columns of each line that a type needs, by keyword; the main line has none.
LINES = {style: _lines_of(style) for style in _MAIN_LINES}


def built_in(potential: Potential) -> type[Potential] | None:
    """Return the LAMMPS style that gives this energy, or None if the formula is a user's own."""
    style = STYLES.get(getattr(potential, "style", ""))
    same = (
        getattr(type(potential), name, None) is getattr(style, name, None)
        for name in ("series", "constants", "formula")
    )
    return style if all(same) else None


def shape_of(style: type[Potential], field: str) -> tuple[int, ...]:
    """Return the shape of one type's share of a field, with -1 for the number of terms."""
    axes = next(f.metadata["axes"] for f in dataclasses.fields(style) if f.name == field)
    return tuple(-1 if axis == "terms" else axis for axis in axes)


def form_of(style: type[Potential], keyword: str = "") -> str:
    """Return the words that follow the type, as a message shows them."""
    names = [column.name for column in LINES[style][keyword]]
    if style in COUNTED_STYLES:
        names = ["m", *(f"{name}1" for name in names), "...", *(f"{name}m" for name in names)]
    words = [*keyword.split(), *FIRST_WORDS.get(style, []), *names, *LAST_WORDS.get(style, [])]
    return " ".join(words)


def whole_angles(potential: Potential) -> list[str]:
    """Return their names within `potential`, such as "phase" or "styles.1.phase"."""
    if isinstance(potential, Hybrid):
        styles = enumerate(potential.styles)
        return [f"styles.{i}.{name}" for i, style in styles for name in whole_angles(style)]
    lines = LINES.get(type(potential), {}).values()
    return [column.field for line in lines for column in line if column.angle and column.integer]
