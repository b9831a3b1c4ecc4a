"""Exercise on a grid: the roots on each line, the weights around them, and their error."""
