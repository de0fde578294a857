"""The layer above the pipeline: which transform (`auto`), and which step and cut (`targets`)."""
