# Everything for the Quarto edition, on Linux, macOS or Windows. From the root of a clone:
#   conda env create -f environment.yml
#   conda activate ijse
#   quarto render
name: ijse
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - quarto>=1.7
  - pip
  # The Python libraries come from the same pins as `make book`, so both give the same numbers.
  - pip:
      - -r requirements/book.txt
      - -e .
