"""States to descend from. Each kind leads to minima that the others miss."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.physics.elementary import mixed
from jaxdnls.solver.ground.surface import EnergySurface
from jaxdnls.space.grid import longest_side

_MOST_WELLS = 24
_MOST_PATTERNS = 16
_LATTICES = 12


def wide(surface: EnergySurface) -> Array:
    """The best of the states exp(−V / T), on the wide side of any attractive state."""
    axes, like = surface.grid.axes, surface.norms
    # A slight hump lets an attractive gas leave the uniform state of a periodic box.
    humps = surface.per_axis(
        lambda i: np.cos(np.pi / 2 * axes[i].outwardness) + 1 - axes[i].has_walls
    )
    shape = functools.reduce(jnp.multiply, humps, surface.root_weights)
    height = surface.potential - jnp.min(surface.potential, range(2, like.ndim), keepdims=True)
    height /= jnp.maximum(jnp.max(height), jnp.finfo(like.dtype).tiny)
    coupling = surface.equation.coupling_at(surface.t)
    if coupling is not None and like.size == 1:
        shape *= _lowest_mode(coupling).reshape(-1, *(1,) * len(axes))

    def state(coldness: Array) -> Array:
        return surface.from_values(shape * jnp.exp(-coldness * height))

    def energy(coldness: Array) -> Array:
        kinetic, potential, rest = surface.energies(state(coldness))
        return kinetic + potential + jnp.maximum(rest, 0)

    coldness = np.geomspace(0.1, 1e9, 24).astype(like.dtype)
    return state(jnp.asarray(coldness)[jnp.nanargmin(jax.lax.map(energy, coldness))])


def _lowest_mode(matrix: Array) -> Array:
    """Roughly the lowest eigenvector, by powers."""
    size = jnp.sum(jnp.abs(matrix)) + jnp.finfo(matrix.dtype).tiny
    lowering = jnp.eye(len(matrix), dtype=matrix.dtype) - matrix / size / 2
    first = jnp.cos(jnp.arange(len(matrix)) * 0.3).astype(matrix.dtype)
    return jax.lax.fori_loop(0, 40, lambda _, v: mixed(lowering, v), first)


def in_a_well(surface: EnergySurface, best: Array, n: Array) -> tuple[Array, Array]:
    """A state in the nth best well, and whether there is one.

    A gas that diffuses for a while, and dies where V is high, survives best in the wells. That
    ranks them by width as well as depth, and passes over ripples much finer than a state.
    """
    lifetime = jnp.sum(surface.norms) / surface.energies(best)[0] / 4
    roots = jnp.broadcast_to(surface.root_weights, (1, *surface.shape[1:]))
    potential = surface.potential - jnp.min(surface.potential, range(2, best.ndim), keepdims=True)

    def diffuse(u: Array, time: Array) -> Array:
        survival = 1 / (1 + time / 32 * potential)

        def step(_: Array, u: Array) -> Array:
            u = survival * surface.in_modes(lambda k: jnp.exp(-time / 16 * k), survival * u)
            return u / jnp.max(u / roots)

        return jax.lax.fori_loop(0, 16, step, u)

    # A longer time finds the middle of a flat bottom.
    short, long = jax.lax.map(
        lambda time: diffuse(roots, time), lifetime * np.array([1, 64], best.dtype)
    )
    left = jnp.mean((short + long / 100) / roots, (0, 1))
    is_peak = left > 1e-3 * jnp.max(left)
    around = jnp.pad(left, 1)
    for shift in itertools.product((0, 1, 2), repeat=left.ndim):
        other = around[tuple(slice(s, s + size) for s, size in zip(shift, left.shape, strict=True))]
        is_peak &= left > other if shift < (1,) * left.ndim else left >= other
    heights, places = jax.lax.top_k(
        jnp.where(is_peak, left, 0).ravel(), min(_MOST_WELLS, left.size)
    )
    spike = (jnp.arange(left.size) == places[n]).reshape(left.shape) * roots
    return _shaped_like(surface, best, diffuse(spike, 2 * lifetime)), (n < len(places)) & (
        heights[n] > 0
    )


def droplet(surface: EnergySurface, best: Array, n: Array) -> tuple[Array, Array]:
    """The Gaussian whose attraction is greatest beside its kinetic energy, if it has any."""
    axes = surface.grid.axes
    narrowest = 1.5 * max(
        axis.cell_widths.min() for axis in axes if axis.size > 1 or axis is axes[0]
    )
    widest = longest_side(surface.grid) / 8
    shapes = [np.ones(len(axes)), *(1 + 4 * np.eye(len(axes)) if len(axes) > 1 else [])]
    widths = np.array(
        [w * s for w in np.geomspace(narrowest, widest, 10) for s in shapes], best.dtype
    )
    peak = jnp.unravel_index(
        jnp.argmax(jnp.sum((best / surface.root_weights) ** 2, (0, 1))), best.shape[2:]
    )
    offsets = [
        x - (0 if axis.is_mirrored else x.ravel()[at])
        for x, at, axis in zip(surface.per_axis(lambda i: axes[i].points), peak, axes, strict=True)
    ]

    def state(width: Array) -> Array:
        squares = sum((x / w) ** 2 for x, w in zip(offsets, width, strict=True))
        return _shaped_like(surface, best, surface.root_weights * jnp.exp(-squares / 2))

    def binding(width: Array) -> Array:
        kinetic, _, rest = surface.energies(state(width))
        return rest / kinetic

    ratios = jax.lax.map(binding, widths)
    return state(jnp.asarray(widths)[jnp.nanargmin(ratios)]), (n == 0) & (jnp.nanmin(ratios) < 0)


def separated(surface: EnergySurface, best: Array, n: Array) -> tuple[Array, Array]:
    """The components side by side, or one inside another, in each order."""
    xs, count = _standardised(surface, best), best.shape[1]
    patterns = [x for x, axis in zip(xs, surface.grid.axes, strict=True) if not axis.is_mirrored]
    patterns += [x * x - 1 for x in xs] + [functools.reduce(jnp.add, (x * x - 1 for x in xs))] * (
        len(xs) > 1
    )
    patterns += [jnp.ones(())] * (surface.norms.size == 1)
    orders = itertools.islice(itertools.permutations(np.linspace(-2, 2, count)), 720)
    choices = np.array([(i, *order) for order in orders for i in range(len(patterns))], best.dtype)
    choices = np.random.default_rng(0).permutation(choices)[:_MOST_PATTERNS]
    chosen = jnp.asarray(choices)[n]
    pattern = sum(jnp.where(chosen[0] == i, p, 0) for i, p in enumerate(patterns))
    lean = jnp.exp(chosen[1:].reshape(-1, *(1,) * len(xs)) * jnp.tanh(2 * pattern))
    return _shaped_like(surface, best, _envelope(surface, best) * lean), n < len(choices)


def with_vortices(surface: EnergySurface, best: Array, n: Array) -> tuple[Array, Array]:
    """Vortices on a spiral, from one to somewhat more than Feynman's rule fits into the cloud."""
    omega, d = jnp.asarray(surface.equation.rotation), jnp.min(surface.equation.dispersion.real)
    x, y = _standardised(surface, best)[:2]
    width_x, width_y = _moments(surface, best)[1][:2]
    most = 3 * jnp.abs(omega) * width_x * width_y / d  # a parabola's radius is √6 of its width
    count = jnp.clip(jnp.rint(1.2 * most * (n + 1) / _LATTICES), n + 1, x.size * y.size // 16)

    def add(k: Array, z: Array) -> Array:
        place = 2 * jnp.sqrt((k + 0.1) / (count + 2)) * jnp.exp(1j * (2.39996 * k + 0.3 + n))
        arm = (x + 1j * y - place).astype(z.dtype)
        return z * jnp.where(omega < 0, arm.conj(), arm) / jnp.sqrt(abs(arm) ** 2 + 0.3 / count)

    phase = jax.lax.fori_loop(0, count.astype(int), add, jnp.ones_like(x + 1j * y))
    start = _shaped_like(surface, best, _envelope(surface, best) * phase)
    return start, (n < _LATTICES) & (n < 2 * most + 1)


def tilted(surface: EnergySurface, best: Array) -> Array:
    """The state, leaning by about a hundredth, which takes it off a saddle that symmetry held."""
    z, xs = surface.values(best), _standardised(surface, best)
    leans = np.cos(2.4 * np.arange(best.shape[1] * len(xs)) + 0.5).reshape(
        len(xs), -1, *(1,) * len(xs)
    )
    for lean, x in zip(leans.astype(best.dtype), xs, strict=True):
        z *= 1 + 0.01 * lean * (1 + 1j if surface.is_complex else 1) * jnp.tanh(x + 0.1)
    return surface.from_values(z)


def _moments(surface: EnergySurface, u: Array) -> tuple[list[Array], list[Array]]:
    """The cloud's middle along each axis, and its width, which is at least a cell's."""
    axes, rho = surface.grid.axes, surface.norms * u * u / jnp.sum(surface.norms)
    middles, widths = [], []
    for x, axis in zip(surface.per_axis(lambda i: axes[i].points), axes, strict=True):
        middles.append(jnp.sum(x * rho) * (not axis.is_mirrored))
        widths.append(
            jnp.sqrt(jnp.sum((x - middles[-1]) ** 2 * rho) + float(axis.cell_widths.min()) ** 2)
        )
    return middles, widths


def _standardised(surface: EnergySurface, u: Array) -> list[Array]:
    """The coordinates from the cloud's middle, in units of its widths."""
    xs = surface.per_axis(lambda i: surface.grid.axes[i].points)
    return [(x - m) / w for x, m, w in zip(xs, *_moments(surface, u), strict=True)]


def _envelope(surface: EnergySurface, u: Array) -> Array:
    """The modulus of all components together, with its holes filled."""
    modulus = jnp.sqrt(jnp.sum(u * u, (0, 1), keepdims=True))
    time = jnp.sum(surface.norms) / surface.energies(u)[0] / 4
    return jnp.abs(surface.in_modes(lambda k: jnp.exp(-time * k), modulus))


def _shaped_like(surface: EnergySurface, u: Array, shape: Array) -> Array:
    """A state of this shape. Coupled components keep the shares and phases that they have in u."""
    if surface.norms.size == u.shape[1]:
        return surface.from_values(shape)
    z = surface.values(u).reshape(u.shape[1], -1)
    spinor = z[:, jnp.argmax(jnp.sum(abs(z) ** 2, 0))]
    spinor += 0.03 * jnp.max(abs(spinor))
    return surface.from_values(shape * spinor.reshape(-1, *(1,) * len(surface.grid.axes)))
