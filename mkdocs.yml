site_name: jkrige
theme: readthedocs
validation:
  anchors: warn
nav:
  - Start here:
      - index.md
      - tutorial.md
      - methods.md
      - migrating.md
  - Files and programs:
      - command-line.md
      - files.md
      - running.md
      - report.md
  - Predict:
      - kriging.md
      - noise.md
      - inputs.md
      - bootstrap.md
      - regression.md
  - Check and explain:
      - validation.md
      - sensitivity.md
      - plots.md
  - Choose runs:
      - designs.md
      - classic-designs.md
      - sequential.md
      - studies.md
      - screening.md
      - thresholds.md
  - Find the best inputs:
      - optimization.md
      - trade-offs.md
      - kimp.md
      - lattices.md
      - robust.md
      - rsm.md
  - Use what else you know:
      - knowledge.md
      - monotone.md
      - correlated.md
  - In Python, and at scale:
      - data-frames.md
      - saving.md
      - jax.md
      - compilation.md
      - large-designs.md
      - large-studies.md
  - Evidence:
      - benchmarks.md
      - error-rates.md
      - papers.md
      - problems.md
  - Reference:
      - notation.md
      - troubleshooting.md
      - api.md
      - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            filters:
              - "!^(_|set_.*_request)"
              # These serve other modules of the package, and are not promised to users.
              - "!^(cached|estimates|first_point|goal|informed|matrix|more|of|point|region)$"
              - "!^(responses|total|varying)$"
            inherited_members: true
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
