"""From reaction equations and expressions to a `Scheme`."""
