# `pre-commit install` runs the linters before each commit, at the locks' versions.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy, snakefmt, snakemake --lint and the schemas
        entry: .ci/lint
        language: script
        pass_filenames: false
