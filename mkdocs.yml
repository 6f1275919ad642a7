site_name: gmpl
theme:
  name: readthedocs
  # It would be fetched from the network.
  highlightjs: false
  navigation_depth: 3
use_directory_urls: false
exclude_docs: |
  site_hooks.py
  make_reference.py
  __pycache__/
hooks: [docs/site_hooks.py]
watch: [README.md, CHANGELOG.md]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - installing.md
  - Guides:
      - recommender.md
      - ratings.md
      - measurements.md
      - complete.md
      - large-data.md
      - cluster.md
      - reading.md
      - migrating.md
  - Reference:
      - reference.md
      - CHANGELOG.md
  - Method and measurements:
      - method.md
      - benchmarks.md
      - paper.md
  - Contributing:
      - contributing.md
      - formats.md
