"""Planning the gyros, beside a plain PyMC script that only fits them. Both are whole, warm processes."""

from tempfile import TemporaryDirectory

from timing import HERE, process_seconds

with TemporaryDirectory() as folder:
    ours = process_seconds("-m", "degbayes", "plan", HERE.parent / "models/gyro.toml", "-o", folder)
plain = process_seconds(HERE / "plain_pymc.py", "wiener", HERE.parent / "data/gyro.csv")
print(f"plan {ours:.1f} s, plain PyMC {plain:.1f} s: ratio {ours / plain:.2f} (target: at most 2)")
