site_name: gmpl
theme:
  name: readthedocs
  # It would be fetched from the network.
  highlightjs: false
  navigation_depth: 3
use_directory_urls: false
exclude_docs: |
  site_hooks.py
  __pycache__/
hooks: [docs/site_hooks.py]
watch: [README.md, CHANGELOG.md, python]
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

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start:
      - installing.md
      - getting-started.md
      - objectives.md
      - rank.md
      - problems.md
      - migrating.md
  - Guides:
      - recommender.md
      - next.md
      - response-times.md
      - complete.md
      - features.md
      - reading.md
      - large-data.md
      - serving.md
      - cluster.md
      - report.md
      - compare.md
  - Reference:
      - reference.md
      - commands.md
      - formats.md
      - CHANGELOG.md
  - Methods:
      - algorithm.md
      - refine.md
      - ranking.md
  - Measurements:
      - benchmarks.md
      - peers.md
      - paper.md
      - data-sets.md
  - Contributing:
      - architecture.md
      - development.md
      - fuzzing.md
