"""The moving grid: a floating lid, and the spherical shell of a star."""
