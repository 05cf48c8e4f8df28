"""A study's keys: reading the file, what each key takes, and the units and sizes allowed."""
