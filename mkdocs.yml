site_name: rtk-dynamic
site_description: A sharp volume and its motion from one cone-beam CT scan
strict: true
use_directory_urls: false  # so that the built pages open from the disk
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Start:
      - Examples: examples.md
      - In the clinic: clinic.md
      - Conventions: conventions.md
      - Glossary: glossary.md
  - Use:
      - Commands: commands.md
      - Python: python.md
      - ITK filters: itk.md
      - 3D Slicer: slicer.md
      - Input: input.md
      - Results: results.md
      - Where the target is: target.md
      - The report: report.md
      - DICOM: dicom.md
      - A whole archive: archives.md
      - Back ends: backends.md
  - Methods:
      - Breathing thorax: thorax.md
      - The objective: objective.md
      - Tomosynthesis and rigid motion: tomosynthesis.md
      - Optical flow: optical-flow.md
      - Known motion: known-motion.md
      - Beam and panel: corrections.md
      - Verdict and uncertainty: verdict.md
      - The papers and the code: papers.md
  - Evidence:
      - Accuracy: accuracy.md
      - Speed: speed.md
  - API reference: reference.md

validation:
  omitted_files: warn
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # web fonts would need the network
  icon:
    logo: material/lungs
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - toc.follow

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences

hooks:
  - docs/hooks.py
  - docs/reference_hook.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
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
