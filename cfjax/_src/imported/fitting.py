"""Fit a layout to one array: to its shape, its indices and its file's names for the axes."""

import math

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import StoredArray, shortened, with_shape
from cfjax._src.imported.layouts import (
    NAMED,
    Axes,
    Layout,
    check_axes,
    kind_of_axis,
    layout_advice,
    parse_layout,
)
from cfjax._src.scenario.labels import DROP_AXES, PARTS_AXIS, stated_role


def fit_layout(stored: StoredArray, layout: Layout | None) -> tuple[StoredArray, Layout]:
    """The array and the layout with the same number of axes, those of any indices first."""
    outer = len(stored.indexed)
    inner = stored.shape[outer:]
    stated = [stated_role(name) for name in stored.dimensions]
    if layout is None or not layout.axes:
        layout = _implied(stored, layout, stated)
    axes = _inner_axes(stored, layout)
    if _has_leading_parts(stored, layout, axes):
        axes = ((PARTS_AXIS,), *axes)
    shape = _fitting_shape(stored, len(axes))
    if shape is None:
        raise _misfit(stored, layout, axes)
    if stored.labels and len(axes) == 1:  # A table of one row or one column.
        _reconciled(stored, layout, axes, [stated[inner[1] > 1] if stated else None])
    elif len(stated) == len(axes) and shape == inner:
        axes = _reconciled(stored, layout, axes, stated)
    kept = []
    for axis, length in zip(axes, shape, strict=True):
        doubled = set(axis) & set(stored.indexed) - {*DROP_AXES, "position"}
        if doubled and length > 1:
            raise InputError(
                f"Both the index in {stored.label} and the layout name the axis {min(doubled)}. "
                "The layout names only the axes inside each array."
            )
        # An axis of length 1 may go by any name that can repeat.
        kept.append(("time",) if doubled else axis)
    layout = layout._replace(axes=(*((role,) for role in stored.indexed), *kept))
    check_axes(layout)
    return with_shape(stored, (*stored.shape[:outer], *shape)), layout


def _implied(stored: StoredArray, layout: Layout | None, stated: list[str | None]) -> Layout:
    """The layout, where the user gave none or only its direction."""
    inner = stored.shape[len(stored.indexed) :]
    if stated and all(role or length == 1 for role, length in zip(stated, inner, strict=True)):
        axes = [role or "drop" for role in stated]
        start = layout.text + ("," if ":" in layout.text else ":") if layout else "uplink:"
        return parse_layout(start + ",".join(axes))
    if layout is not None and stored.indexed and math.prod(inner) == 1:
        return layout
    if layout is None and len(inner) == 5 and not (stored.name or stored.indexed or any(stated)):
        return parse_layout("native")
    names = ""
    if any(stated):
        names = f" and the dimensions {_dimensions(stored)}"
    elif layout is not None:
        example = "bs,ue" if layout.gains else "drop,ue,ue_antenna,bs,bs_antenna"
        raise InputError(f"The layout names no axes. List them, as in {layout.name}:{example}.")
    advice = layout_advice(len(inner), stored.matlab)
    if stored.delays:
        advice = f"It comes with the delays {stored.delays}: sionna-cir or an axis path sums them."
    elif not stored.is_complex and len(inner) <= 3:
        advice = GAINS_ADVICE
    raise InputError(
        f"{_subject(stored)} has shape {inner}{names}. Say what its axes mean with --layout. "
        f"{advice} `cfjax inspect` prints likely commands."
    )


GAINS_ADVICE = (
    "If it holds large-scale gains, use --layout gains:bs,ue (gains-db:bs,ue for dB, or "
    "path-loss-db:bs,ue for a loss), and cfjax draws the fading."
)


def _dimensions(stored: StoredArray) -> str:
    return shortened(", ".join(name or "(unnamed)" for name in stored.dimensions), 200)


def _subject(stored: StoredArray) -> str:
    return f"Each array of {stored.label}" if stored.indexed else stored.label


def _inner_axes(stored: StoredArray, layout: Layout) -> Axes:
    """An axis that an index names may be missing from the arrays, though the layout has it."""
    inner = stored.shape[len(stored.indexed) :]
    named = {*stored.indexed, *["batch"] * ("drop" in stored.indexed and layout.name in NAMED)}
    shared = [at for at, axis in enumerate(layout.axes) if len(axis) == 1 and axis[0] in named]
    rest = tuple(axis for at, axis in enumerate(layout.axes) if at not in shared)
    if not shared or _fitting_shape(stored, len(rest)) is None:
        return layout.axes
    if len(inner) == len(layout.axes) and math.prod(inner) > 1:
        return layout.axes
    if stored.matlab and layout.name in NAMED and all(inner[at : at + 1] == (1,) for at in shared):
        raise InputError(
            f"{_subject(stored)} has shape {inner}, with or without the indexed axis: MATLAB "
            "drops last axes of length 1. Name the axes inside each array, as in "
            "downlink:ue_antenna,bs,bs_antenna."
        )
    if stored.matlab and layout.name not in NAMED and named & set(DROP_AXES) & set(layout.roles):
        raise InputError(
            f"Both the index in {stored.label} and the layout name an axis of drops. The layout "
            "names only the axes inside each array: leave it out, or call an inner one batch."
        )
    return rest


def _has_leading_parts(stored: StoredArray, layout: Layout, axes: Axes) -> bool:
    """As when Sionna RT's (real, imag) tuple was saved as one array."""
    inner = stored.shape[len(stored.indexed) :]
    return (
        layout.name.startswith("sionna")
        and not stored.is_complex
        and PARTS_AXIS not in layout.roles
        and (len(inner), inner[:1]) == (len(axes) + 1, (2,))
    )


def _fitting_shape(stored: StoredArray, wanted: int) -> tuple[int, ...] | None:
    shape = stored.shape[len(stored.indexed) :]
    # MATLAB drops trailing axes of length one, and pads every array to two axes.
    if (stored.matlab or not wanted) and math.prod(shape[wanted:]) == 1:
        return (*shape, *[1] * wanted)[:wanted]
    if wanted == 1 and len(shape) == 2 and 1 in shape:
        return (math.prod(shape),)
    return shape if len(shape) == wanted else None


def _misfit(stored: StoredArray, layout: Layout, axes: Axes) -> InputError:
    shape, wanted = stored.shape[len(stored.indexed) :], len(axes)
    advice = layout_advice(len(shape), stored.matlab)
    if layout.gains:
        advice = f"Name each axis, as in {layout.name}:drop,bs,ue."
    elif len(shape) == wanted + 1 and layout.name == "deepmimo":
        advice = (
            "If the first axis counts BSs, use downlink:bs,ue,ue_antenna,bs_antenna,frequency,"
            f"subcarriers={layout.counts['subcarriers']}. {advice}"
        )
    elif len(shape) == wanted + 1 and 2 in (shape[0], shape[-1]):
        advice += " If an outer axis holds real and imaginary parts, set re_im=first or re_im=last."
    return InputError(
        f"{_subject(stored)} has shape {shape}, but layout {shortened(layout.text)} has "
        f"{wanted} axes ({shortened(', '.join(map('+'.join, layout.axes)), 200)}). {advice}"
    )


def _reconciled(stored: StoredArray, layout: Layout, axes: Axes, stated: list[str | None]) -> Axes:
    """Among the axes of drops, the file's name tells which are independent."""
    pairs = zip(stated, axes, strict=True)
    wrong = [
        (at, axis) for at, axis in pairs if at and kind_of_axis(at) not in map(kind_of_axis, axis)
    ]
    if wrong:
        role, axis = max(wrong, key=lambda pair: pair[0] == "ue")
        said = f"has the dimensions {_dimensions(stored)}, which contradict"
        fix = "Leave --layout out" if all(stated) else "Follow the file's order"
        fix += ", or give only uplink or downlink"
        if stored.labels:
            order, turned = (",".join(map("+".join, axes[::step])) for step in (1, -1))
            use = f"Use --layout {layout.text.replace(order, turned)}"
            fix = (
                f"{use if role in layout.roles else f'Name {role} in the layout'}, or correct them"
            )
            said, role = f"says that {stored.labels}. These labels contradict", role.upper()
        raise InputError(
            f"{_subject(stored)} {said} layout {shortened(layout.text)}: it takes {role} for "
            f"{'+'.join(axis)}. {fix}."
        )
    return tuple(
        (role,) if role in DROP_AXES else axis for axis, role in zip(axes, stated, strict=True)
    )
