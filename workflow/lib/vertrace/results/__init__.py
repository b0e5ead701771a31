"""What any fit gives: densities, checks, tables and figures."""
