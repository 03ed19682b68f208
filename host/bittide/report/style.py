"""The look that all figures share."""

from typing import Any

INK = "#1f2933"
MUTED = "#7b8794"
BAND = "#e4e7eb"
PASSED = "#1f6fb2"
FAILED = "#d11a2a"

# Red is kept for failures.
PALETTE = (
    "#1f6fb2", "#d97a00", "#2a8c4a", "#8456b8", "#8c564b", "#0f9aa8",
    "#c2549d", "#7f8500", "#24357a", "#55606b", "#5a8fe0", "#a9741f",
)  # fmt: skip

VECTOR_MARKS = 2500
"""More marks than this are drawn as pixels, which keeps an SVG file small."""

SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9.5,
    "grid.color": "#eef0f3",
    "legend.frameon": False,
    "savefig.dpi": 160,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": INK,
    "ytick.color": INK,
}
