"""The dihedral styles: each a pytree of coefficients and one energy formula."""
