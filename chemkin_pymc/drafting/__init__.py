"""`init`: a first study, drafted from a data file and reaction equations."""
