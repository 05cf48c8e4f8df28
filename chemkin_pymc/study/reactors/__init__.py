"""Reactors, apart from what reacts in them: flow, heat, logged profiles, and the plant in which to predict."""
