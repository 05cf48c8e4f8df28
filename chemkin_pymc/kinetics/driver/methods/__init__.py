"""The ways to get through a segment: CVODES, an explicit Runge-Kutta pair, and Newton's method for steady tanks."""
