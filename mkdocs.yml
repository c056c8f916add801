# The manual as a site: `mkdocs build` writes it to build/site, and `mkdocs serve` previews it.
site_name: aircomp-sim
site_description: A link-level simulator for over-the-air computation (AirComp)
site_dir: build/site
strict: true
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, aircomp_sim]
hooks:
  - docs/site/pages.py
  - docs/site/equations.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # web fonts would need the internet
  icon:
    logo: material/access-point
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
extra_css: [site/style.css]
extra:
  generator: false
  polyfills: [site/iframe-worker.js] # in place of the theme's, which comes from the internet

plugins:
  - offline
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 4
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format { kwds: { mode: generic } }

nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - sensor-tutorial.md
      - recipes.md
      - glossary.md
      - conventions.md
  - The link:
      - model.md
      - time.md
      - estimation.md
      - oscillators.md
      - downlink.md
      - wideband.md
      - interference.md
      - references.md
  - The receiver:
      - hardware.md
      - arrays.md
      - distortion.md
      - watts.md
      - solvers.md
      - controller.md
  - Running a study:
      - scenarios.md
      - commands.md
      - python.md
      - campaigns.md
      - results.md
      - figures.md
  - Your own inputs:
      - channel-files.md
      - data.md
      - learning.md
      - own-code.md
  - Findings:
      - findings/README.md
      - findings/does-it-pay.md
      - findings/paper.md
      - findings/pilots.md
      - findings/oscillators.md
      - findings/interference.md
      - findings/hardware.md
      - findings/wideband.md
      - findings/coupling.md
      - findings/decoding.md
      - findings/learning.md
  - Reference:
      - api.md
      - file-format.md
      - performance.md
      - fine-print.md
      - upgrading.md
      - contributing.md
