"""The Gauss transform between two lattices, which the induction uses."""
