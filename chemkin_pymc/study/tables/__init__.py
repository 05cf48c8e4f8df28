"""From a data file or DataFrame to a `Table`."""
