"""The encoder's decisions: what is asked (`job`), which transform (`auto`), which step (`targets`)."""
