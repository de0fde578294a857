"""Pictures for people: previews, plots, and the page that `mscodec inspect` writes."""

from .preview import preview

__all__ = ["preview"]
