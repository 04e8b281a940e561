"""A mesh drawn from the side on which its worst location lies, coloured by a field."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from scipy.special import ndtr, ndtri

from jaxrel.analyses.charts import Field
from jaxrel.app.plots.figure import as_text
from jaxrel.app.plots.surface import Pieces, pieces_of, rank_of, skin_of, thinned

# Above this an index says only that there is little stress, and must not take up the colour scale.
_SPAN_SHOWN = 6
_MOST_PIECES = 60_000  # a few pixels each
# Only the critical end is strong, and a place with no result is like no other.
FAILED = "#e000e0"
COLOURS = LinearSegmentedColormap.from_list(
    "index", ["#9c0a1c", "#e2452a", "#fd9a44", "#fedd85", "#e9ebe0", "#c3ced9"]
).with_extremes(bad=FAILED)


def shown_range(beta: np.ndarray) -> tuple[float, float]:
    """The ends of the colour scale. All that is overloaded takes the critical end."""
    low = max(beta.min(initial=np.inf, where=~np.isnan(beta)), 0.0)
    low = float(low) if np.isfinite(low) else 0.0
    high = min(beta.max(initial=low, where=np.isfinite(beta)), low + _SPAN_SHOWN)
    return low, max(float(high), low + 1)


def score_of(field: Field) -> np.ndarray:
    """Lowest where it is worst. A probability goes by its normal score, so each decade shows."""
    values = np.asarray(field.values, float)
    return -ndtri(values) if field.is_probability else values


def draw_field(axes: Axes, field: Field) -> None:
    """A face takes its worst location, so that averaging cannot hide a hot spot."""
    mesh, beta, worst = field.places.mesh, score_of(field), field.worst
    assert mesh is not None
    target, rank = mesh.points[worst.row], rank_of(beta, worst.row)
    skin = skin_of(mesh, np.zeros(len(beta), int))
    pieces = thinned(pieces_of(skin, rank), rank, _MOST_PIECES)
    frame = view_frame(pieces.points[pieces.corners], target)
    low, high = shown_range(beta)
    scale = ScalarMappable(Normalize(low, high), COLOURS)
    colours = scale.to_rgba(np.clip(beta[pieces.rows], low, high + 1))
    axes.add_collection(_polygons(pieces, colours, rank, frame))
    spot = target @ frame[:2].T
    axes.plot(*spot, "o", ms=13, mfc="none", mec="k", mew=2)
    _draw_triad(axes, frame)
    axes.set(aspect="equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_axis_off()
    extend = ("neither", "min", "max", "both")[(beta < low).any() + 2 * (beta > high).any()]
    bar = axes.figure.colorbar(scale, ax=axes, label=field.label, shrink=0.8, extend=extend)
    if field.is_probability:
        bar.ax.yaxis.set_major_formatter(lambda score, _: f"{ndtr(-score):.1e}")
    found = "No result" if np.isnan(beta[worst.row]) else "Weakest"
    axes.set_title(as_text(field.title or f"{found} at {worst}"))


def _polygons(
    pieces: Pieces, colours: np.ndarray, rank: np.ndarray, frame: np.ndarray
) -> PolyCollection:
    """A bar is drawn as a face with no area and a thick edge, so that all are sorted together."""
    corners, is_face = pieces.points[pieces.corners], pieces.is_face
    colours[is_face, :3] *= 0.65 + 0.35 * np.abs(_normals(corners[is_face]) @ frame[2])[:, None]
    edges = np.where(~is_face[:, None] | (is_face.sum() > 5000), colours, (0, 0, 0, 0.25))
    projected = corners @ frame.T
    far_first = np.lexsort([-rank[pieces.rows], projected[..., 2].mean(1)])
    return PolyCollection(
        projected[far_first, :, :2],
        facecolors=colours[far_first],
        edgecolors=edges[far_first],
        linewidths=np.where(is_face, 0.3, 4 if (~is_face).sum() < 5000 else 1.5)[far_first],
        joinstyle="round",
    )


def _normals(corners: np.ndarray) -> np.ndarray:
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def view_frame(corners: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Rows for right, up and towards the eye, which is before the face nearest to `target`."""
    nearest = np.argsort(np.linalg.norm(corners.mean(1) - target, axis=1), kind="stable")[:1]
    facing = _normals(corners[nearest]).sum(axis=0)
    usual = np.array([0.55, -0.7, 0.45])
    eye = np.where(np.abs(facing) > 0.3, np.abs(usual) * np.sign(facing), usual)
    right = np.cross([0, 0, 1], eye)
    frame = np.stack([right, np.cross(eye, right), eye])
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)


def _draw_triad(axes: Axes, frame: np.ndarray) -> None:
    for name, tip in zip("xyz", 28 * frame[:2].T, strict=True):
        axes.annotate(
            name,
            (0.0, 0.05),
            tuple(tip),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "<-", "color": "0.3", "shrinkA": 0, "shrinkB": 0},
        )
