# For `conda env create -f envs/environment.yaml`, and for --software-deployment-method conda.
# A test holds these versions to those in requirements.lock.
name: vertrace
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python=3.11
  - arviz-stats=0.8
  - astropy-base=8.0
  - astropy-healpix=2.0
  - corner=2.3
  - emcee=3.1
  - filelock=4.6
  - h5netcdf=1.9
  - h5py=3.16
  - healpy=1.20
  - matplotlib-base=3.11
  - numba=0.68
  - numpy=2.4
  - pandas=3.1
  - platformdirs=4.15
  - pyarrow=26.0
  - pydantic=2.14
  - pygments=2.21
  - pyvo=1.10
  - pyyaml=6.0
  - requests=2.34
  - scipy=1.17
  - snakemake-minimal=9.27
  - snakemake-executor-plugin-slurm=2.8
  - tenacity=9.2
  - threadpoolctl=3.8
  - tqdm=4.70
  - typing-extensions=4.16
  - urllib3=2.8
  - pip
  - pip:
      - gaiadr3-zeropoint==0.1.0
      - mici==0.4.1
      - scanninglaw==1.1.1
      - selectionfunctions==1.0.0
