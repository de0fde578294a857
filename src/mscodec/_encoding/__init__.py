"""The encoder's decisions: what was asked (`job`), which transform to use (`plan`, `auto`), and how finely to quantise (`targets`)."""
