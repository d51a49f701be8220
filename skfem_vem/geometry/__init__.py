"""Polygons as arrays: area, centroid, enclosing ellipse, triangulation, point location."""
