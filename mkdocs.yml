site_name: ibpbridge
site_description: Exact integration-by-parts reduction of multi-loop Feynman integrals
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site/tables.css]
hooks: [docs/site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            filters: ["!^_", "^__getitem__$"]
            heading_level: 3

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - integrals.md
      - glossary.md
      - kira.md
      - kira-command.md
  - Reference:
      - job-file.md
      - processes.md
      - commands.md
      - exports.md
      - partial-fractions.md
      - series.md
      - bases.md
      - solve.md
      - verify.md
      - cluster.md
      - python.md
      - api.md
      - singular.md
      - limits.md
  - Inside:
      - method.md
      - interpolation.md
      - performance.md
      - architecture.md
      - contributing.md
