"""Draws a figure as a PNG."""

from bareme.contract import Figure


def draw(figure: Figure) -> bytes:
    """The figure as a PNG. Gaps and infinite values are left out, as are those that a log axis cannot show."""
    from bareme.report.picture.layout import render  # Matplotlib takes half a second to import.

    return render(figure)
