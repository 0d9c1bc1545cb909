"""Draw Figs. 1 and 2 of Lucy (2014) and print the examples of Sects. 3.4 and 4.4, for one simulated campaign."""

import sys
from pathlib import Path

# With scripts/ on the path, coverage.py would hide the `coverage` package. The checkout takes its place.
sys.path[0] = str(Path(__file__).resolve().parents[1])

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxorbit
from jaxorbit import paper

TRUTH = jaxorbit.Elements(P=100.0, e=0.5, T=40.0, a=1.0, i=60.0, omega=250.0, Omega=120.0)
SIGMA = 0.05


def draw(points: np.ndarray, frame: np.ndarray, title: str, path: Path) -> None:
    """`points` is (2, n): log a and i. Both figures take their scale from `frame`."""
    figure = Figure(figsize=(5, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(*points, ".", color="black", markersize=2)
    for line, values in zip((axes.axvline, axes.axhline), points, strict=True):
        for end in (values.min(), values.max()):
            line(end, color="tab:red", linestyle="--", linewidth=0.8)
    x, y = ((v.min() - 0.15 * np.ptp(v), v.max() + 0.15 * np.ptp(v)) for v in frame)
    axes.set(xlim=x, ylim=y, xlabel="log a", ylabel="i (degrees)", title=title)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for fig1.png and fig2.png")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, epoch = np.random.default_rng(args.seed), np.linspace(0, 60, 15)
    north, east = np.array(jax.jit(jaxorbit.positions)(TRUTH, epoch)) + rng.normal(0, SIGMA, (2, 15))
    obs = jaxorbit.observations(epoch, north, east, SIGMA, SIGMA)
    fit = paper.grid_search(obs)

    box, steps = np.asarray(fit.box), len(fit.chi2)
    cells = np.array(np.nonzero(np.asarray(fit.chi2) < float(fit.chi2_min) + 1))
    log_P, e, tau = box[:, :1] + np.diff(box) * (cells + 0.5) / steps

    @jax.jit
    def project(normal: jax.Array) -> tuple[jax.Array, jax.Array]:
        linear = jaxorbit.solve_linear(obs, 10**log_P, e, tau * 10**log_P)
        surface = jax.vmap(lambda z: linear.psi_on_surface(z, fit.chi2_min + 1 - linear.chi2), out_axes=1)(normal)
        a, i, _, _ = jaxorbit.campbell(jnp.concatenate([linear.psi[:, None], surface], 1))
        points = jnp.stack([jnp.log10(a), i])
        return points[:, 0], points[:, 1:].reshape(2, -1)

    approximate, accurate = map(np.asarray, project(rng.normal(size=(5, 4, len(e)))))
    args.out.mkdir(parents=True, exist_ok=True)
    draw(approximate, accurate, "Fig. 1. Approximate 1σ intervals", args.out / "fig1.png")
    draw(accurate, accurate, "Fig. 2. Accurate 1σ intervals, 5 samples a cell", args.out / "fig2.png")

    key = jax.random.key(args.seed)
    confidence, (credible, _) = paper.accurate_intervals(key, fit), paper.credible_intervals(key, fit)
    confidence, credible = (np.array([np.log10(ends["a"]), ends["i"]]) for ends in (confidence, credible))
    print(f"Sect. 3.4: chi2_min = {fit.chi2_min:.2f}, with {len(e)} cells within 1 of it (the paper's data: 506)")
    print(f"{'':28}{'log a':>8}{'i':>8}   the paper's data")
    for label, wide, narrow, published in (
        ("accurate/approximate", accurate, approximate, "1.4, 1.9"),
        ("500 samples/5 samples", confidence, accurate, "1.045, 1.055"),
    ):
        ratio = np.ptp(wide, axis=1) / np.ptp(narrow, axis=1)
        print(f"  {label:26}{ratio[0]:8.3f}{ratio[1]:8.3f}   {published}")
    print("Sect. 4.4: 68.3% intervals")
    for label, (log_a, i) in (("confidence", confidence), ("credible", credible)):
        print(f"  {label:12}log a ({log_a[0]:.3f}, {log_a[1]:.3f})   i ({i[0]:.1f}, {i[1]:.1f})")


if __name__ == "__main__":
    main()
