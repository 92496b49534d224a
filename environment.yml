# conda env create --file environment.yml
# pip installs tbkit's libraries, so that they have the versions of constraints.txt.
name: tbkit
channels:
  - conda-forge
dependencies:
  - python=3.11
  - quarto>=1.9
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[dev]
