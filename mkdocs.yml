# The manual as a site: `make docs`. The pages are those that GitHub shows, and
# docs/site/hooks.py adds what a site needs besides.
site_name: msfem
site_description: Guaranteed intervals for quantities of interest of −div(A∇u) = f
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [docs/site/hooks.py]
watch: [README.md, src]
exclude_docs: |
  /site/*
  !/site/style.css
not_in_nav: /repository/
extra_css: [site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Your own medium:
      - getting-started.md
      - gallery.md
      - how-to.md
      - terms.md
      - limits.md
  - The paper:
      - method.md
      - replication.md
      - workflow.md
  - Reference:
      - command.md
      - python.md
      - api.md
      - problem-file.md
      - file-formats.md
      - performance.md
      - volumes.md
  - How it works:
      - proof.md
      - engines.md
      - architecture.md
      - development.md

theme:
  name: material
  font: false # the site loads nothing from elsewhere
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/site/doctests.py]
            docstring_style: null
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
