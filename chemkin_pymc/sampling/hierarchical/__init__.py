"""The fused sampler for any sum of normal terms, with run effects and gross errors.

With the curve linearised about the posterior's mean, the kinetic parameters and run effects are jointly normal given
the covariance parameters, and can be integrated out. That surrogate proposes the cheap moves, and the exact density
decides. Where it is poor, HMC on the exact gradient takes over.
"""
