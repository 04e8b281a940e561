"""What the drawers share: a figure that a notebook shows once, and users' text as text."""

import io

import matplotlib
from matplotlib.figure import Figure


class _ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every figure that pyplot still holds."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, bytes]:
        from matplotlib import pyplot

        backend = matplotlib.get_backend().lower()
        if "inline" in backend:
            pyplot.close(self)
        if backend != "agg":
            return {}
        # Nothing has told the notebook how to draw a figure.
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return {"image/png": picture.getvalue()}


def pyplot_figure(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)


def as_text(name: object) -> str:
    """Matplotlib reads what stands between dollar signs as a formula."""
    return str(name).replace("$", r"\$")
