"""Lets an inequality be narrowed to a region or a hull, with products that a search chooses."""

from dataclasses import replace

from ..algebra.form import Form
from ..algebra.s_procedure import MOST_PLANES
from ..algebra.shape import Shape, shape_of
from .hull import Hull, lifted, points_of, regions_of
from .region import Region, faces_of
from .search.hulls import check_members
from .search.products import products_for
from .search.survey import survey

# Up to this many flat faces of a bounded region, the products of all pairs are worth their cost.
_FEW_FACES = 16


@shape_of.register
def _region(where: Region, strengthen: bool) -> Shape:
    if not strengthen:
        return faces_of(where).shape(None)
    return replace(faces_of(where).shape(products_for(where)), planes=(_planes(where),))


@shape_of.register
def _hull(where: Hull, strengthen: bool) -> Shape:
    check_members(where)
    shapes = [_region(region, strengthen) for region in regions_of(where)]
    cells = tuple(shape.cells[0] for shape in shapes)
    planes = tuple(each for shape in shapes for each in shape.planes)
    return Shape(where.dim, cells, lifted(points_of(where)), planes=planes)


def _planes(region: Region) -> tuple[Form, ...]:
    """The flat faces if they are few, and in any case those that leave no room between them."""
    faces = faces_of(region)
    pinched = list(faces.groups.pinched)
    others = [i for i in faces.groups.needed if faces.forms[i].is_affine and i not in pinched]
    most = _FEW_FACES if survey(region).bounded else MOST_PLANES
    return tuple(faces.forms[i] for i in sorted(pinched + (others if len(others) <= most else [])))
