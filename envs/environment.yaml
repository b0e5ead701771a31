# For `conda env create -f envs/environment.yaml`, and for --software-deployment-method conda.
# These versions solve from conda-forge alone. Lower bounds would leave the solver minutes of work.
name: vertrace
channels:
  - conda-forge
dependencies:
  - python=3.12
  - arviz-stats=1.3
  - astropy-base=8.0
  - astropy-healpix=2.0
  - corner=2.3
  - emcee=3.1
  - filelock=4.2
  - h5netcdf=1.8
  - h5py=3.16
  - healpy=1.20
  - matplotlib-base=3.11
  - numba=0.68
  - numpy=2.5
  - pandas=3.0
  - platformdirs=4.13
  - pyarrow=25.0
  - pydantic=2.14
  - pygments=2.21
  - pyvo=1.9
  - pyyaml=6.0
  - requests=2.34
  - scipy=1.18
  - tenacity=9.2
  - threadpoolctl=3.7
  - tqdm=4.70
  - typing-extensions=4.16
  - urllib3=2.8
  - pip
  - pip:
      - gaiadr3-zeropoint==0.1.0
      - mici==0.4.1
      - scanninglaw==1.1.1
      - selectionfunctions==1.0.0
      - snakemake==9.27.*
      - snakemake-executor-plugin-slurm==2.8.*
