site_name: spoofkit
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/site_hooks.py]
theme: { name: mkdocs, highlightjs: false } # so that the site loads nothing from elsewhere
extra_css: [site.css]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
not_in_nav: egs/
nav:
  - Overview: README.md
  - Tutorials: [tutorial_recordings.md, tutorial_paper.md, tutorial_ablation.md]
  - Use a model: [install.md, detect.md, pretrained.md, evaluate.md, adapt.md, python.md, export.md, serve.md]
  - Do research:
      [train.md, corpora.md, augment.md, partial.md, own_method.md, tables.md, papers.md, benchmark.md, resuming.md,
      cluster.md, contributing.md]
  - Reasons: [answers.md, metrics.md, systems.md, recommended.md, performance.md, limits.md]
  - Results: [egs/asvspoof2019_pa/RESULTS.md, egs/asvspoof2019_la/RESULTS.md, egs/partialspoof/RESULTS.md]
  - Reference:
      [glossary.md, reference_commands.md, reference_steps.md, reference_configs.md, reference_python.md, formats.md,
      CHANGELOG.md]


