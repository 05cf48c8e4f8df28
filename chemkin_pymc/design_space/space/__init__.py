"""The settings that may be chosen, and the specification that they must meet."""
