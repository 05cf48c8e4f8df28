"""A scheme as symbolic differential equations."""
