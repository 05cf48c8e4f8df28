"""The engine `sunode-solver`, in which sunode's `Solver` and `AdjointSolver` do all the integrating."""
