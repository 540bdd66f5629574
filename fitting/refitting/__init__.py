"""The refit of a force field's torsions to quantum scans."""
