"""Second-order finite differences."""

from jaxtyping import Array

from jaxturing.space.discrete import GridSpace, beside, edge_masks, inner_neighbours, total


class StencilSpace(GridSpace):
    def _laplacian(self, f: Array) -> Array:
        spacings = enumerate(self.grid.spacing)
        return total(self._second_difference(f, axis) * h**-2 for axis, h in spacings)

    def _second_difference(self, f: Array, axis: int) -> Array:
        parity = self._parity[axis]
        if not parity:
            return total(beside(f, axis, parity)) - 2 * f
        first, last = edge_masks(f, axis)
        return total(inner_neighbours(f, axis)) - (2 - parity * (first + last)) * f

    def _derivative(self, f: Array, axis: int, parity: int) -> Array:
        before, after = beside(f, axis, parity)
        return (after - before) * (0.5 / self.grid.spacing[axis])

    def _diffusion(self, c: Array, f: Array, axis: int) -> Array:
        parity = self._parity[axis]
        sides = zip(beside(c, axis, abs(parity)), beside(f, axis, parity), strict=True)
        inflow = total((c + c_beside) * (f_beside - f) for c_beside, f_beside in sides)
        return inflow * (0.5 * self.grid.spacing[axis] ** -2)
