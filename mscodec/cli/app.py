"""The command group, and the handling of messages, errors and signals that all commands share."""

import atexit
import gc
import sys
from typing import Any

import click

from mscodec import __version__
from mscodec.errors import MscodecError, explain

from . import convert, examine, research, verify
from .compiling import compiling_shown
from .console import abandon_failed_output, say
from .stopping import stoppable

# By default Python collects garbage after a few hundred or thousand new objects. That is slow here,
# because each collection visits everything that numba has imported.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _Group(click.Group):
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """A call without arguments means that mscodec owns the process, so it may tune the collector."""
        if not arguments and not options:
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            atexit.register(gc.freeze)  # the system frees the memory faster than a last collection
        return super().__call__(*arguments, **options)

    def main(self, *arguments: Any, **options: Any) -> Any:
        """Turns off click's wildcard expansion, and prints errors without a traceback.

        On Windows, click would mistake the brackets in a folder's name for a pattern.
        """
        options["windows_expand_args"] = False
        try:
            return super().main(*arguments, **options)
        except (MscodecError, MemoryError, OSError) as error:
            say(f"Error: {explain(error)}", error=True)
        except RuntimeError as error:
            if not isinstance(error.__context__, OSError):  # which is how pathlib reports a link loop
                raise
            say(f"Error: {explain(error.__context__)}", error=True)
        abandon_failed_output()
        sys.exit(1)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mscodec")
@click.pass_context
def main(context: click.Context) -> None:
    """JPEG 2000 for snapshot multispectral cameras. A file's extension selects its format."""
    context.with_resource(stoppable())
    context.with_resource(compiling_shown())


for _command in (
    convert.encode,
    convert.restore,
    convert.decode,
    examine.info,
    verify.verify,
    verify.forget,
    examine.inspect,
    research.noise,
    research.demo,
    research.study,
    research.train,
    research.arrange,
):
    main.add_command(_command)
