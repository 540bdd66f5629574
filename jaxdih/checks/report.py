"""The result of a gradient check."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The worst disagreement between autodiff's forces and one reference.

    Attributes:
        reference: "hand-derived forces", "finite differences" or "your forces".
        error: The largest difference in a force component, relative to the size of the forces of
            the dihedrals that act on that atom. It is infinite if either force is not finite.
        difference: That difference itself, in energy per length.
        atom: Where it occurs, counted from 0; None if no atom could be compared.
        dihedral: The dihedral of that atom that best explains it, counted from 0.
        place: That dihedral's atoms, type and angles, in words.
        hint: What the difference looks like, if it has a simple pattern.
        skipped: How many dihedrals were left out because the reference means nothing there.
        ok: Whether `error` is within the tolerance.
    """

    reference: str
    error: float
    difference: float
    atom: int | None
    dihedral: int | None
    place: str
    hint: str
    skipped: int
    ok: bool

    def __str__(self) -> str:
        if self.atom is None:
            lines = [f"{self.reference}: nothing to compare"]
        else:
            verdict = "ok" if self.ok else "FAILED"
            lines = [
                f"{self.reference}: {verdict}, largest relative error {self.error:.1e} "
                f"({self.difference:.1e} in the force on atom {self.atom})",
                f"at dihedral {self.dihedral}: {self.place}",
            ]
        if self.hint:
            lines.append(self.hint)
        if self.skipped:
            lines.append(f"left out {self.skipped} dihedral(s) at a kink or a straight bond angle")
        return "\n  ".join(lines)


@dataclasses.dataclass(frozen=True)
class GradientReport:
    """What `check_gradients` found. Print it to read it.

    Attributes:
        comparisons: One for each reference.
    """

    comparisons: tuple[Comparison, ...]

    @property
    def ok(self) -> bool:
        """Whether every comparison is within the tolerance."""
        return all(comparison.ok for comparison in self.comparisons)

    @property
    def worst(self) -> Comparison:
        """The comparison with the largest error."""
        return max(self.comparisons, key=lambda comparison: comparison.error)

    def __str__(self) -> str:
        heading = "Autodiff forces, with atoms, dihedrals and types counted from 0, against"
        return "\n".join([heading, *map(str, self.comparisons)])
