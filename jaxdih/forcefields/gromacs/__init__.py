"""A GROMACS topology with its includes: its text, its meaning, and its form in OpenMM."""
