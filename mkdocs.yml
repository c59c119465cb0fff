site_name: jaxflex
site_description: Elastic thickness of a lithosphere from topography and gravity, with error bars that hold

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Home: index.md
  - Guide:
      - tutorial.md
      - first-fit.md
      - trust.md
      - maps.md
      - field.md
      - anisotropy.md
      - claims.md
      - heat-flow.md
      - studies.md
      - sphere.md
      - gradients.md
      - flexure.md
      - migrating.md
  - Methods:
      - method.md
      - multitaper.md
      - wavelets.md
      - comparing-methods.md
      - validation.md
  - Reference:
      - conventions.md
      - files.md
      - coefficient-files.md
      - preparing.md
      - warnings.md
      - command-line.md
      - api.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            force_inspection: true  # Shared keywords join a signature when its function is defined.
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
