"""A molecule as its bond graph: elements, equivalent atoms, rotatable bonds and matching."""
