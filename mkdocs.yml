site_name: oocore
site_description: Do these groups of samples come from the same distribution, and where do they differ?
# Plain .html links, so that the site also opens from a folder.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
watch: [oocore, io/README.md, CONTRIBUTING.md, notebooks]
hooks:
  - docs/hooks/repository.py
  - docs/hooks/generated.py

theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      accent: blue
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      accent: blue
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that a Git host gives the same headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Coming from other tools: coming-from.md
      - Published studies, redone: studies.md
  - Guides:
      - Formats: io/formats.md
      - How files are read: formats.md
      - Sample sheets: sheets.md
      - Selecting, summing and splitting: selecting.md
      - Study designs: designs.md
      - Reading a result: results.md
      - Which features differ: features.md
      - A linear model of each feature: linear-models.md
      - Sets of features: sets.md
      - Which samples differ: neighborhoods.md
      - Counts: counts.md
      - Single cells: single-cells.md
      - Scans, images and spectra: scans.md
      - PERMANOVA: permanova.md
      - Planning a study: power.md
      - Clusters and remote stores: clusters.md
      - Notebooks:
          - Genomics: notebooks/genomics.md
          - Volumes: notebooks/volumes.md
          - Cluster: notebooks/cluster.md
  - Explanation:
      - Choosing a test: choosing.md
      - Methods: methods.md
      - How it works: how-it-works.md
      - Performance: performance.md
      - Validation:
          - Overview: validation.md
          - The default test: validation/default.md
          - The seven distance tests: validation/one-pass.md
          - Covariates and units: validation/designs.md
          - Approximate null distributions: validation/nulls.md
          - Features and maps: validation/features.md
          - Sets of features: validation/sets.md
          - Bins and screens: validation/many-samples.md
          - Depth, outliers and warnings: validation/checks.md
          - Biswas and Ghosh: validation/biswas-ghosh.md
          - Liu et al.: validation/liu.md
          - Qiu et al.: validation/qiu.md
          - Sarkar et al.: validation/sarkar.md
          - Zhang and Smaga: validation/zhang-smaga.md
  - Reference:
      - Glossary: glossary.md
      - Conventions: api.md
      - What a result records: records.md
      - Functions: reference/functions.md
      - Results and errors: reference/results.md
      - Tests and metrics: reference/tests.md
      - Commands: reference/commands.md
      - Contributing: contributing.md
