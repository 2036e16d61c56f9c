# conda env create -f environment.yml && conda activate msfem && snakemake --cores 4
name: msfem
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - imagecodecs>=2024.9.22
  - matplotlib>=3.8.4
  - mpmath>=1.3
  - numba>=0.61.2
  - numpy>=2.2
  - pandas>=2.2.2
  - pillow>=10.1
  - psutil>=5.9
  - pyyaml>=6.0
  - scikit-fem>=12.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tifffile>=2024.8.30
  - hypothesis>=6.100
  - mypy>=1.11
  - pytest>=8.0
  - pytest-xdist>=3.5
  - ruff>=0.6
  - types-pyyaml>=6.0
  - pip
  # Snakemake is not on conda-forge, and not every mirror of it has the others.
  - pip:
      - snakemake>=9.27
      - dask>=2024.8
      - h5py>=3.11; python_version < '3.15'
      - import-linter>=2.18
      - ipykernel>=6.29
      - mpi4py>=4.0
      - mpich>=4.1
      - mrcfile>=1.5
      - nbclient>=0.10
      - nibabel>=5.2.1
      - pyamg>=5.4
      - pynrrd>=1.1.1
      - resfo>=5.0
      - xarray>=2025.1
      - zarr>=3.1.5; python_version < '3.15'
      - --editable .
