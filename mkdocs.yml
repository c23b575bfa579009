site_name: mslinv
site_dir: build/site
strict: true
use_directory_urls: false  # so that the files open without a server
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Which data do you have?: which-data.md
  - Worked examples:
      - A noisy table: noisy-table.md
      - Two spectra: two-spectra.md
      - Bound states: bound-states.md
      - The bore of an instrument: bore.md
      - Real experiments: experiments.md
      - Using what you know: priors.md
      - The same eigenvalues: isospectral.md
      - A batch: batch.md
  - Guide:
      - conventions.md
      - forward.md
      - arrays.md
      - spectra.md
      - responses.md
      - graphs.md
      - check.md
      - files.md
      - command-line.md
  - What to expect:
      - accuracy.md
      - performance.md
      - limits.md
  - How it works:
      - method.md
      - main-equation.md
      - fit.md
      - paper.md
      - architecture.md
  - Reference:
      - Every public name: reference.md
