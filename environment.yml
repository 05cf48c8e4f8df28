# The conda-forge route: it brings sunode, for the engines sunode and sunode-solver, and it is the way to install on Windows.
#   conda env create -f environment.yml
#   conda activate chemkin-pymc
name: chemkin-pymc
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - sunode>=0.6
  - sundials>=5.4,<6
  - pymc>=6.5,<7
  - numba>=0.62
  - pip
  - pip:
      - .
