site_name: umimc
theme: readthedocs
nav:
  - A first estimate: index.md
  - An SDE: sde.md
  - A random field: random-field.md
  - An expensive solver: expensive.md
  - A risk of failure: risk.md
  - An ensemble of models: ensembles.md
  - Writing a model: models.md
  - Paths, fields and dependent inputs: inputs.md
  - Statistics and Sobol' indices: statistics.md
  - Choosing a method: methods.md
  - MIMC or UMIMC: comparison.md
  - umimc or another library: choosing.md
  - Reading a result: results.md
  - How a run is planned: planning.md
  - The mathematics: mathematics.md
  - Long and parallel runs: long-runs.md
  - Clusters and outside solvers: clusters.md
  - Benchmarks: benchmarks.md
  - The papers, reproduced: papers.md
  - Adding a statistic or a method: extending.md
  - Development: development.md
  - API reference: api.md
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
