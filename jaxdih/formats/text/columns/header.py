"""Which of the lines above the numbers name the columns."""

import re
from typing import NamedTuple

from ....errors import InputError
from ..files import format_suffix
from ..units import mentions, without_units
from .cells import NUMBER, CellLine, split
from .labels import quantity_named

_NEAREST_LINES = 30
_PROSE = {"in", "of", "for", "the", "at", "vs", "vs.", "versus", "="}
_GRACE_DISTRIBUTION = re.compile(r'@\s*title\s+".*(distribution|histogram)', re.IGNORECASE)
_GRACE_LABEL = re.compile(r'@\s*(?:([xy])axis\s+label|s(\d{1,3})\s+legend)\s+"(.*)"', re.IGNORECASE)


class Header(NamedTuple):
    """A name for each cell of a row, or None; the lines that hold them; and who wrote them."""

    names: list[str] | None
    lines: list[CellLine]
    program: str = ""


def find_header(above: list[CellLine], row: CellLine, delimiter: str, source: str) -> Header:
    """Return the header of `row` among the lines `above`, none of which is a row itself."""
    for line in above:
        if line.text.startswith("#! FIELDS") and len(line.text.split()) == len(row.cells) + 2:
            return Header(line.text.split()[2:], [line], "PLUMED")
    if (header := _axis_labels(above, len(row.cells))).lines:
        return header
    is_xvg = format_suffix(source) == ".xvg"
    plain = [line for line in above if line.cells]
    comments = [line for line in above if not line.cells and not line.text.startswith("@")]
    for lines in (plain, comments):
        if lines and (best := _best_of(lines[-_NEAREST_LINES:], row, delimiter, is_xvg)):
            return best
    if plain and delimiter != " " and len((line := plain[-1]).cells) > 1:
        raise InputError(
            f"{source}, line {line.number}: the header {line.text!r:.80} has {len(line.cells)} "
            f"columns, but line {row.number} has {len(row.cells)}; name every column, start a "
            "title with #, and part the columns with semicolons if numbers have decimal commas."
        )
    return Header(None, [])


def pandas_header(lines: list[CellLine], delimiter: str, source: str) -> Header | None:
    """Return the header "0,1" that pandas gives nameless columns, if `lines` start with it."""
    top, *rows = [line for line in lines if line.cells][:200]
    numbers = [top.cells[i] for i in top.numeric]
    countings = [[str(start + i) for i in range(len(numbers))] for start in (0, 1)]
    if len(rows) < 4 or numbers not in countings or top.numeric[-1:] != (len(top.cells) - 1,):
        return None
    index = [""] * (top.starts_with_tab and not rows[0].starts_with_tab)
    header = Header(index + ["" if cell.isdigit() else cell for cell in top.cells], [top], "pandas")
    if numbers[0] == "0" and (index or top.numeric[0] in rows[0].numeric[1:]):  # after an index
        return header if len(header.names or ()) == len(rows[0].cells) else None
    if any(row.numeric != top.numeric for row in rows):
        return None
    # As a point, it would be written like the others, and its angle would lead up to theirs.
    has_decimals = [all(re.search(r"[.,]", row.cells[i]) for row in rows) for i in top.numeric]
    start, first, second = (row.cells[top.numeric[0]] for row in (top, *rows[:2]))
    is_whole = re.fullmatch(r"-?\d{1,9} -?\d{1,9}", f"{first} {second}")
    is_astray = is_whole and (first == start or int(first) < min(int(start), int(second)))
    if has_decimals[0] or (is_astray and has_decimals[-1]):
        return header
    if is_astray or (is_whole and has_decimals[-1] and delimiter != " "):
        raise InputError(
            f"{source}, line {top.number}: {top.text!r:.40} may be a point, or the header that "
            "pandas gives nameless columns; head the columns with their names, such as phi,energy."
        )
    return None


def _best_of(lines: list[CellLine], row: CellLine, delimiter: str, is_xvg: bool) -> Header | None:
    """Take the nearest line, unless an earlier one plainly names the columns."""
    fitting = [(line, _names(line, row, delimiter)) for line in lines]
    telling = [i for i, (_, names) in enumerate(fitting) if _names_both(names)]
    index = telling[-1] if telling else len(fitting) - 1
    if index and _are_units(fitting[index][1]) and fitting[index - 1][1]:
        index -= 1
    (line, names), (below, units) = [*fitting, (row, None)][index : index + 2]
    if names and units and _are_units(units):
        units += [""] * len(names)
        return Header([*map(str.strip, map("{} {}".format, names, units))], [line, below])
    is_free_text = is_xvg and not line.cells and not _names_both(names)
    if names and not is_free_text and not _is_title(line, names, delimiter):
        return Header(names, [line])
    return None


def _axis_labels(above: list[CellLine], width: int) -> Header:
    """Name the columns of an .xvg file by its axes and legends."""
    names, lines, y_label = [""] * max(width, 2), [], ""
    for line in above:
        if match := _GRACE_LABEL.match(line.text):
            label = match[3].replace(r"\xf", "phi")  # an f in the symbol font
            label = re.sub(r"\\[A-Za-z](?:\{[^}]*\})?", "", label)  # other changes of font
            lines.append(line)
            if match[1] in ("y", "Y"):
                y_label = label
            elif (column := int(match[2] or -1) + 1) < width:
                names[column] = label
        elif match := _GRACE_DISTRIBUTION.match(line.text):
            y_label = y_label or match[1]
            lines.append(line)
    names[1] = f"{names[1]} {y_label}".strip()
    return Header(names, lines)


def _names(line: CellLine, row: CellLine, delimiter: str) -> list[str] | None:
    """Return what `line` calls the cells of `row`, if it has a name for each."""
    text = line.text if line.cells else line.text.lstrip("#%!/ ")
    readings = [line.cells, split(text, delimiter)]
    if line.starts_with_tab and not row.starts_with_tab and delimiter == "\t":
        readings.insert(0, ["", *line.cells])  # pandas leaves its index without a name
    if delimiter in " \t":  # a name may hold spaces, as in "Energy (Hartree)"
        readings += [re.split(r"\s*[\t,;]\s*|\s\s+", text), re.split(r"\s+(?![\s(\[])", text)]
    joined = [_with_units_joined(cells[:200]) for cells in readings if len(cells) > len(row.cells)]
    for cells in [cells for cells in joined if delimiter != " " or _names_both(cells)] + readings:
        has_extra_labels = delimiter != " " and line.cells and len(cells) > len(row.cells)
        ends_early = delimiter != " " and row.numeric[-1] < len(cells) and _names_both(cells)
        fits = len(cells) == len(row.cells) or has_extra_labels or ends_early
        if fits and not any(NUMBER.fullmatch(cells[i]) for i in row.numeric):
            return list(cells)
    return None


def _with_units_joined(cells: list[str]) -> list[str]:
    """Join each unit that has a cell of its own to the name before it, as in "phi,E,(kJ/mol)"."""
    names = cells[:1]
    for cell in cells[1:]:
        if cell.strip("-") and _are_units([cell]) and not _are_units(names[-1:]):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _names_both(names: list[str] | None) -> bool:
    return {"phi", "energy"} <= set(map(quantity_named, (names or [])[:50]))


def _are_units(cells: list[str] | None) -> bool:
    def is_unit(cell: str) -> bool:
        first = mentions(cell[:200])[:1]
        return bool(re.match(r"[(\[].*[)\]]$|-*$|per\b", cell) or (first and not first[0].before))

    return cells is not None and all(map(is_unit, cells))


def _is_title(line: CellLine, names: list[str], delimiter: str) -> bool:
    """Tell words such as "butane torsion" or "energies in eV" from the names of as many columns."""
    if line.cells and delimiter != " ":
        return False
    quantities = [quantity_named(name) for name in names[:50]]
    # A sentence with one comma has as many parts as a scan has columns.
    is_sentence = len(names) == 2 and ", " in line.text
    if _PROSE.intersection(" ".join(names).split() if is_sentence else names):
        return True
    if quantities.count("phi") == quantities.count("energy") == 1:
        return False
    is_prose = len(names) == 2 and (quantities[0] == "energy" or quantities[1] == "phi")
    has_bare_unit = any(mentions(n) and not re.search(r"\w", without_units(n)) for n in names)
    return is_prose or has_bare_unit or "=" in line.text or names[0].endswith(":")
