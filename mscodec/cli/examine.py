"""`mscodec info` and `inspect`, which describe files without converting them."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import mscodec
from mscodec.archive.disk import mapped
from mscodec.archive.names import CONTAINER_OF
from mscodec.errors import InputError, MscodecError
from mscodec.io.atomic import refuse_existing, write_atomically
from mscodec.io.files import scan
from mscodec.report.summary import summary

from . import options
from .console import say
from .convert import make_encoder
from .paths import ONE_INPUT, PATH, expanded


@click.command()
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
def info(paths: Sequence[Path], as_json: bool) -> None:
    """Describe JPEG 2000 files from their headers.

    For several files, --json prints one object whose keys are their paths.
    """
    paths = expanded(paths)
    if len(paths) > 1:
        _describe_each(paths, as_json)
    elif as_json:
        _say_json(mscodec.info(mapped(paths[0])).to_dict())
    else:
        _say_summary(mscodec.info(mapped(paths[0])))


def _describe_each(paths: Sequence[Path], as_json: bool) -> None:
    described, has_failed = {}, False
    for path in paths:
        try:
            facts = mscodec.info(mapped(path))
        except MscodecError as error:
            say(f"Failed: {path}: {error}", error=True)
            has_failed = True
            continue
        if as_json:
            described[str(path)] = facts.to_dict()
        else:
            say(f"{path}:")
            _say_summary(facts)
            say("")
    if as_json:
        _say_json(described)
    if has_failed:
        raise click.exceptions.Exit(1)


def _say_json(value: dict[str, Any]) -> None:
    for line in json.dumps(value, indent=2).replace("\x7f", "\\u007f").split("\n"):
        say(line)


def _say_summary(facts: "mscodec.Info") -> None:
    for label, text in summary(facts).items():
        say(f"{label:<19} {text}")


@click.command()
@click.argument("source", type=ONE_INPUT, metavar="FILE")
@click.argument("target", type=PATH, metavar="OUT.html")
@options.camera
@options.coding
@options.source
@options.limits
@options.force
def inspect(source: Path, target: Path, limits: "mscodec.Limits", force: bool, **rest: Any) -> None:
    """Write a web page that shows how a file is coded.

    FILE is a JPEG 2000 file or another image. Another image is encoded first, with the same options as
    `mscodec encode` accepts.
    """
    from mscodec.report import page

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
