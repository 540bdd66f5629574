"""The rest of a force field, from a real engine, behind one protocol."""
