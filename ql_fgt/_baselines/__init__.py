"""What the engine is compared with: the paper's midpoint scheme, and least-squares Monte Carlo."""
