"""Time jaxdih beside LAMMPS and others, on whatever device JAX finds, and print Markdown tables.

    python benchmarks/speed.py [PART ...] [--data FOLDER] [--plot FILE]

Times are nanoseconds per dihedral for energy and forces in float64, unless a column says otherwise.
"""

import argparse
import functools
import importlib.util
import multiprocessing
import re
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
from scipy.stats import gmean

import contenders
import jaxdih
import workloads
from contenders import descent, energy_and_gradient, jaxdih_loop, race, timed
from jaxdih.engine.kernel import runtime

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", jaxdih.InputWarning)

STYLES = list(workloads.potentials())
ALL_ATOM = {
    "molecular-mix.data": "harmonic",
    "data.peptide": "charmm",
    "tiny_nylon.data": "class2",
}


def lammps(options):
    """The five cases beside LAMMPS, on 100,000 dihedrals in chains."""
    rows = {}
    for number, style in enumerate(STYLES):
        system = workloads.chains(style)
        rivals = contenders.lammps(system, options.scratch / str(number))
        rows[style] = row = beside_lammps(system, rivals, options.rounds)
    if options.plot:
        plot(rows, options.plot)
    return rows | {"geometric mean": {key: gmean([rows[s][key] for s in STYLES]) for key in row}}


def beside_lammps(system, rivals, rounds):
    row = race(rivals | {"jaxdih": jaxdih_loop(system)}, rounds)
    return row | {
        "speed-up on 1 process": row["1 process"] / row["jaxdih"],
        "speed-up on 2 cores": min(row["2 threads"], row["2 ranks"]) / row["jaxdih"],
    }


def all_atom(options):
    """LAMMPS's example systems, replicated to about 100,000 dihedrals."""
    rows = {}
    for name, style in ALL_ATOM.items():
        system = workloads.replicated(next(options.data.rglob(name)), style)
        rivals = contenders.lammps(system, options.scratch / name)
        sizes = {"atoms": len(system.positions), "dihedrals": len(system.topology)}
        rows[f"{name}, {style}"] = sizes | beside_lammps(system, rivals, options.rounds)
    return rows


def uses(options):
    """Other ways to call the engine, as multiples of the time per dihedral in the loop."""
    rows = {}
    for style in STYLES:
        system, frames = workloads.chains(style), workloads.frames(style)
        in_float32 = jax.tree.map(lambda x: x.astype("f4") if x.dtype == "f8" else x, system)
        over_frames = jax.vmap(energy_and_gradient, (None, 0, None, None))
        field = {
            "loop": jaxdih_loop(system),
            "5,000 dihedrals": jaxdih_loop(workloads.chains(style, 5000)),
            "vmap": descent(over_frames, frames, len(frames.positions) * len(frames.topology)),
            "force matching": contenders.force_matching(system),
            "float32": jaxdih_loop(in_float32),
            "single call": timed(jaxdih.energy_and_forces, system, len(system.topology)),
        }
        if importlib.util.find_spec("jax_md"):
            field["JAX-MD"] = contenders.jax_md_loop(system)
        times = race(field, options.rounds)
        loop = times.pop("loop")
        rows[style] = {"loop": loop} | {key: value / loop for key, value in times.items()}
    return rows


def others(options):
    """Other implementations of cosine/shift/exp."""
    system = workloads.chains("cosine/shift/exp")
    field = {
        "jaxdih": jaxdih_loop(system),
        "jaxdih, one molecule": jaxdih_loop(workloads.chains(STYLES[0], beads=100_000)),
        "jaxdih, plain path": contenders.plain_loop(system),
        "textbook JAX": contenders.textbook(system),
    }
    if importlib.util.find_spec("openmm"):
        field["OpenMM, CPU platform"] = contenders.openmm_cpu(system)
    return {name: {"time": value} for name, value in race(field, options.rounds).items()}


def padded(options):
    """Stacks of different molecules under vmap, beside the textbook version."""
    rows, versions = {}, {"jaxdih": jaxdih.energy, "textbook JAX": contenders.textbook_energy}
    for count, size in (64, 64), (512, 128):
        batch = workloads.molecules(count, size)
        field = {name: contenders.over_molecules(f, batch) for name, f in versions.items()}
        field["chains"] = jaxdih_loop(workloads.chains(STYLES[0]))
        rows[f"{count} molecules, padded to {size}"] = row = race(field, options.rounds)
        row["speed-up"] = row["textbook JAX"] / row["jaxdih"]
        row["over chains"] = row["jaxdih"] / row["chains"]
    return rows


def start_up(options):
    """Seconds for a whole process."""
    script = Path(__file__).parents[1] / "examples" / "butane.in"
    field = {
        "import jax": contenders.command("-c", "import jax"),
        "jaxdih eval": contenders.command("-m", "jaxdih", "eval", script),
    }
    row = race(field, options.rounds)
    return {"four atoms": row | {"ratio": row["jaxdih eval"] / row["import jax"]}}


def scaling(options):
    """The cost of larger systems of cosine/shift/exp, each in a new process, on Linux."""
    return {f"{size:,}": in_new_process(_scaled, size, options.rounds) for size in options.sizes}


def _scaled(size, rounds):
    field = {n: jaxdih_loop(workloads.chains(STYLES[0], n)) for n in {100_000, size}}
    times = race(field, rounds)
    # getrusage would report the parent's peak, if that was higher.
    peak = int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 2**20
    return {"time": times[size], "over 100,000": times[size] / times[100_000], "peak GiB": peak}


def first_call(options):
    """Seconds for the first call in a new process, tracing and compiling included."""
    return {
        style: {f"{n:,} types": in_new_process(_first_call, style, n) for n in (4, 1000)}
        for style in STYLES
    }


def _first_call(style, n_types):
    system, start = workloads.chains(style, n_types=n_types), time.perf_counter()
    jax.block_until_ready(jax.jit(energy_and_gradient)(*system))
    return time.perf_counter() - start


def float32(options):
    """Errors of float32 in millionths: of the total energy, and of the force on each atom."""
    rows = {}
    for style in STYLES:
        potential, positions, topology, box = workloads.chains(style)
        positions, box = positions.astype("f4"), box.astype("f4")
        energy, forces = jaxdih.energy_and_forces(potential, positions, topology, box)
        same = potential, positions.astype("f8"), topology, box.astype("f8")
        exact = jaxdih.forces(*same)
        size = np.linalg.norm(exact, axis=1)
        errors = 1e6 * np.linalg.norm(forces - exact, axis=1) / np.maximum(size, np.median(size))
        shares = np.asarray(jaxdih.dihedral_energies(*same))
        rows[style] = {
            "energy": 1e6 * abs(float(energy) - shares.sum()) / abs(shares).sum(),
            "force, median": np.median(errors),
            "force, 99.9%": np.percentile(errors, 99.9),
        }
    return rows


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def plot(rows, path):
    import matplotlib.pyplot as plt

    bars = {
        "LAMMPS, 1 process": ([row["1 process"] for row in rows.values()], "0.75"),
        "LAMMPS, 2 cores": (
            [min(row["2 threads"], row["2 ranks"]) for row in rows.values()],
            "0.45",
        ),
        "jaxdih": ([row["jaxdih"] for row in rows.values()], "C0"),
    }
    figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
    for place, (label, (values, colour)) in enumerate(bars.items()):
        places = np.arange(len(rows)) + 0.27 * (place - 1)
        axes.bar_label(axes.barh(places, values, 0.27, label=label, color=colour), fmt=" %.0f")
    axes.set_yticks(range(len(rows)), rows)
    axes.set_xlabel("nanoseconds per dihedral, energy and forces in float64")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    figure.savefig(path, dpi=120)


def print_table(title, rows):
    columns = list(next(iter(rows.values())))
    line = functools.partial(print, sep=" | ", end=" |\n", flush=True)
    print(f"\n{title}\n")
    line("|", *columns)
    line("|---", *["---:"] * len(columns))
    for name, row in rows.items():
        line(
            f"| {name}",
            *(
                f"{v:,.0f}" if v >= 20 else f"{v:.2g}" if v < 1 else f"{v:.2f}"
                for v in row.values()
            ),
        )


def main():
    parts = (lammps, all_atom, uses, others, padded, scaling, first_call, start_up, float32)
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of: {', '.join(parts)}")
    parser.add_argument("--data", type=Path, help=f"a folder with {', '.join(ALL_ATOM)} below it")
    parser.add_argument("--plot", type=Path, help="draw the comparison with LAMMPS here")
    parser.add_argument("--rounds", type=int, default=7, help="how many timings make a median")
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**5, 10**6, 10**7])
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; use some of {', '.join(parts)}")
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}")
    if jax.default_backend() == "cpu":
        print(f"Vectors of {8 * runtime.host().vector_bytes} bits")
    with tempfile.TemporaryDirectory() as scratch:
        options.scratch = Path(scratch)
        for name in options.parts or parts:
            if name in ("lammps", "all_atom") and not contenders.LMP:
                print(f"\nSkipped {name}: set LAMMPS_EXECUTABLE, or put lmp on the path.")
            elif name == "all_atom" and not options.data:
                print("\nSkipped all_atom: give --data, such as LAMMPS's source folder.")
            else:
                print_table(parts[name].__doc__, parts[name](options))


if __name__ == "__main__":
    main()
