site_name: umimc
theme: readthedocs
nav:
  - Tutorials:
      - A first estimate: index.md
      - A mesh study: mesh-study.md
      - An SDE: sde.md
      - A random field: random-field.md
      - A risk of failure: risk.md
      - Nested expectations: nested.md
      - An ensemble of models: ensembles.md
  - How-to guides:
      - Writing a model: models.md
      - Choosing a method: methods.md
      - Many cheap estimates: many-estimates.md
      - An expensive solver: expensive.md
      - Runs that you already have: earlier-runs.md
      - Long and parallel runs: long-runs.md
      - Clusters and outside solvers: clusters.md
      - Adding a statistic or a method: extending.md
      - Upgrading: upgrading.md
  - Explanation:
      - MIMC or UMIMC: comparison.md
      - The mathematics: mathematics.md
      - How a run is planned: planning.md
      - The papers, reproduced: papers.md
      - umimc or another library: choosing.md
  - Reference:
      - Reading a result: results.md
      - Statistics and Sobol' indices: statistics.md
      - Paths, fields and dependent inputs: inputs.md
      - API reference: api.md
      - Benchmarks: benchmarks.md
      - Sources: sources.md
      - Development: development.md
validation:
  anchors: warn
markdown_extensions:
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., .ci/typing]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            filters: ["!^_"]
