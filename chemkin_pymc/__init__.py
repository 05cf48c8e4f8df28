"""From a reaction scheme and batch data to the settings most likely to meet specification."""

__version__ = "0.1.0"
