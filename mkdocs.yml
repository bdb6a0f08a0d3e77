site_name: beamdsp
site_dir: build/site
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [scripts/site_pages.py]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
nav:
  - Start:
      - beamdsp: index.md
      - tutorial.md
      - four-buttons.md
      - formulas.md
      - glossary.md
  - Designs: [design-files.md, stages.md, own-stages.md, beam-signals.md, accuracy.md, structures.md, widths.md]
  - Firmware: [cores.md, tuning.md, regression.md, synthesis.md, ports.md, hardware.md]
  - Reference: [commands.md, files.md, python.md, reference.md, performance.md, validation.md]
  - Instruments: [sps.md, hllhc.md, leir.md]
  - development.md
