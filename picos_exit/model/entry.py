"""Lets an inequality be narrowed to a region or a hull, with products that a search chooses."""

from ..algebra.shape import Shape, shape_of
from .hull import Hull, lifted, points_of, regions_of
from .region import Region, faces_of
from .search.hulls import check_members
from .search.products import products_for


@shape_of.register
def _region(where: Region, strengthen: bool) -> Shape:
    return faces_of(where).shape(products_for(where) if strengthen else None)


@shape_of.register
def _hull(where: Hull, strengthen: bool) -> Shape:
    check_members(where)
    cells = tuple(_region(region, strengthen).cells[0] for region in regions_of(where))
    return Shape(where.dim, cells, lifted(points_of(where)))
