# The checks of `make lint`, with the pinned tools that it installs. As for make, VENV names another environment.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: sh -c '"${VENV:-.venv}/bin/ruff" check --fix --force-exclude "$@"' --
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: sh -c '"${VENV:-.venv}/bin/ruff" format --force-exclude "$@"' --
        language: system
        types_or: [python, pyi, markdown]
        require_serial: true
      - id: mypy
        name: mypy
        entry: sh -c '"${VENV:-.venv}/bin/mypy"'
        language: system
        files: ^(afplatform/.*\.pyi?|pyproject\.toml)$
        pass_filenames: false
      - id: lint-imports
        name: import-linter
        entry: sh -c '"${VENV:-.venv}/bin/lint-imports"'
        language: system
        files: ^(afplatform/.*\.pyi?|pyproject\.toml)$
        pass_filenames: false
