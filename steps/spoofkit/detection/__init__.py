"""`Detector`: the speech of a recording, the rule for its answer, the doubts, and the analyst's page.

A recording goes through `segments`, is scored in `judge`, and gets its answer from `rule`. All else only shows it.
"""

__all__: list[str] = []
