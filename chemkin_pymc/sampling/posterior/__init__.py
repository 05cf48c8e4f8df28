"""The posterior density in the fused form that the samplers evaluate; its priors come from the PyMC model."""
