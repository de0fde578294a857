"""`mscodec info` and `inspect`: looking at files without converting them."""

import json
from pathlib import Path
from typing import Any

import click

import mscodec

from ..archive.disk import mapped
from ..archive.names import CONTAINER_OF
from ..errors import InputError
from ..io.atomic import refuse_existing, write_atomically
from ..io.files import scan
from ..report.summary import summary
from . import options
from .console import say
from .convert import make_encoder


@click.command()
@click.argument("path", type=options.PATH, metavar="FILE")
@click.option("--json", "as_json", is_flag=True, help="For programs to read.")
def info(path: Path, as_json: bool) -> None:
    """Describe a JPEG 2000 file from its headers."""
    facts = mscodec.info(mapped(path))
    if as_json:
        for line in json.dumps(facts.to_dict(), indent=2).replace("\x7f", "\\u007f").split("\n"):
            say(line)
        return
    for label, text in summary(facts).items():
        say(f"{label:<19} {text}")


@click.command()
@click.argument("source", type=options.PATH, metavar="FILE")
@click.argument("target", type=options.PATH, metavar="OUT.html")
@options.camera
@options.coding
@options.source
@options.limits
@options.force
def inspect(source: Path, target: Path, limits: "mscodec.Limits", force: bool, **rest: Any) -> None:
    """Write a page that shows the inside of a JPEG 2000 file, or of an image coded with encode's options."""
    from ..report import page

    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: the extension must be .html")
    refuse_existing(target, force)
    if source.suffix.lower() in CONTAINER_OF:
        text = page.file_page(source.name, bytes(mapped(source)), limits)
    else:
        encoder = make_encoder(**rest)
        first = scan(source, encoder.reading).frames[0]
        image, msfa, coding, notes = encoder.call_for(first.read())
        for note in notes if first.page is None else (*notes, "showing the first frame"):
            say(f"{source}: {note}")
        text = page.frame_page(source.name, image, msfa, coding)
    write_atomically(target, text.encode(), force)
    say(f"Wrote {target}")
