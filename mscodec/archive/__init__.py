"""Turns whole folders into an archive that can replace them, and turns the archive back into them.

    card -> walk -> survey -> store -> archive -> contents -> verify, restore -> the same card

`store` has the `encoder` code each frame together with the `rest` of its source, copies the other files,
and lists both in each folder's `index`. `contents` reads an archive by those indexes, `rebuild` puts a
source together again, and `card` compares the result with the original.

These words are used throughout:

- The *card* is the folder of original files, as on a camera's memory card.
- A *source* is an image file with any headers and sidecars. A *stack* is a source with several frames.
- The *rest* of a source is every byte of it that is not a pixel.
- A *place* is a path relative to the top folder of the card or of the archive.
"""
