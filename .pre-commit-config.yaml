# The hooks run the tools of the active environment, so that mypy sees the dependencies:
#     pip install -e ".[test,lint]" pre-commit && pre-commit install
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^xdenoise/.*\.py$
        pass_filenames: false
