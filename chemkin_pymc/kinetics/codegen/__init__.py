"""The equations as machine code."""
