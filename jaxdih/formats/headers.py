"""The quantity that the header of a column names, in a table or a scan."""

import re
import unicodedata

from .units import ANGLE_UNITS, ENERGY_UNITS, spellings, units_in

_DERIVATIVE = re.compile(r"(?P<minus>-[\s(]*)?\b(d[euv]\s*/\s*d|[euv]['\u2032])")
# The first that fits wins: an "energy gradient" is no energy.
_NAMES = {
    "slope": r".*(deriv(ative)?|slope|gradient|energydiff)|grad.*",
    "force": r"f|.*forces?",
    "torque": r".*torques?",
    "phi": r"(phi|φ|dih(ed(ral)?)?|tors(ion)?(al)?)(angle|phi)?|angle(phi)?|scancoordinate|d\d+",
    "theta1": r"(theta|θ|(bond)?angle)1",
    "theta2": r"(theta|θ|(bond)?angle)2",
    "energy": r".*(energ|potential).*|(delta|δ|d|rel)?[euv](rel|tot|total|pot|qm)?|pmf"
    r"|scf|[ru]?(hf|mp[2-5](sdt?q|dq|d)?|ccsd|qcisd)|dft",
    "weight": r"w|weights?",
    "index": r"|n|i|no|id|idx|index|step|point|frame|row|unnamed0",
}


def quantity_named(header: str) -> str | None:
    """Return a key of `_NAMES`, or None. A "force" or "torque" is -dE/dphi, a "slope" +dE/dphi."""
    name = unicodedata.normalize("NFKC", header).lower().replace("_", " ")
    if derivative := _DERIVATIVE.search(name):
        return "force" if derivative["minus"] else "slope"
    without_units = spellings().sub("", re.sub(r"\(.*\)|\[.*\]", "", name))
    bare = re.sub(r"\W|\b(in|per)\b", "", without_units)
    if not bare and (alone := units_in(name, [*ENERGY_UNITS, *ANGLE_UNITS])):
        return None if len(alone) > 1 else "energy" if alone[0] in ENERGY_UNITS else "phi"
    return next((key for key, pattern in _NAMES.items() if re.fullmatch(pattern, bare)), None)
