"""Whole folders: into an archive that can stand in for them, and back.

    card -> walk -> survey -> store -> archive -> contents -> verify, restore -> the same card

`store` has the `encoder` code each frame together with the `rest` of its source, copies the other files,
and lists both in each folder's `index`. `contents` reads an archive by those indexes, `rebuild` puts a
source together again, and `card` compares the result with the original.
"""
