"""The PyTensor ops behind `solve_responses`."""
