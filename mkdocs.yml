site_name: svito_dist
site_description: Realized covariances, covariance forecasts and minimum-variance backtests, on Dask
strict: true
use_directory_urls: false
exclude_docs: "*.py"
# It makes the home page, the navigation and the reference.
hooks: [docs/build_site.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/build_site.py:RuntimeDocstrings]
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
