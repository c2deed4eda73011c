"""Leading singularities: from a Baikov integrand to its residues, one variable at a time."""
