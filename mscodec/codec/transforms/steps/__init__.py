"""One step a file. `chain.STEPS` lists them in the order in which they run."""
